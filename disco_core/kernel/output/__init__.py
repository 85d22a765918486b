"""Where a data logger keeps what a node logs: its metrics, their samples and sketches, and its rows."""
