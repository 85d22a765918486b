"""What a result depends on beside its fingerprint, and what could make it differ from run to run."""
