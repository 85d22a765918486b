"""A replay: stored replications, run again and written as a page to watch."""
