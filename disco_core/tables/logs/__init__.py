"""Logs as systems export them, read into a row for each visit. `reading.py` has the steps."""
