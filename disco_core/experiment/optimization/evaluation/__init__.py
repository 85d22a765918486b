"""Simulating candidates: their jobs, the threads that run them, the budget, and the journal."""
