"""Time, events, promises, random streams and metrics. Compiled, and free of I/O."""
