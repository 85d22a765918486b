"""What `disco server` runs on each machine: its workers, and a candidate for orchestrator."""
