"""What to run: the experiment file, its checked inputs, and a job for each variant."""
