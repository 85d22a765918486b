"""Partitioning: vertices into nodes, and nodes onto workers."""
