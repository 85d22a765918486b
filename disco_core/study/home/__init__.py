"""The home folder, and where each replication in it stands."""
