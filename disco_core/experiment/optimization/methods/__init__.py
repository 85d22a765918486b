"""The ways to search. Each is a deterministic function of what its trials show."""
