"""The search for the best setting of an experiment, and its check on fresh replications."""
