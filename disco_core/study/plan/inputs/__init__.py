"""An experiment's model and scenarios: opened, stored for the workers, and remembered."""
