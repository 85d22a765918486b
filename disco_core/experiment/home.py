"""`Home`, where the callers of `run_experiment` have found it since the first release."""

from disco_core.home.home import Home as Home
