"""Links that carry batches between the workers of a replication."""
