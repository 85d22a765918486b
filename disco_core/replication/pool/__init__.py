"""Child processes: starting and watching them, and the pool that keeps workers warm."""
