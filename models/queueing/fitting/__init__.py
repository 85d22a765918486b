"""From a log to the tables that could have given it. `fitter.py` has the steps."""
