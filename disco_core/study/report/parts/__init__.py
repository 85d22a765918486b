"""The sections of an experiment's report. Each turns results into the elements of a page."""
