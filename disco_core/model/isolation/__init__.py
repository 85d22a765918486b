"""Starts every replication from the caller's state, and gives it all its random numbers."""
