"""From a planner's files to a valid chain."""
