"""How the workers of a replication agree: the lead, its commands, and each worker's steps."""
