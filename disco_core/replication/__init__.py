"""Runs one job, on one worker or many: its nodes, its checkpoints and its result."""
