"""`disco fit`: has a model fit itself to a log, writes the project, and checks it against the log."""
