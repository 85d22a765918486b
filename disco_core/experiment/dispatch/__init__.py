"""The one dispatcher, which alone knows of backends, batches, quotas, retries, time limits and stopping."""
