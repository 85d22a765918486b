"""The `ray` backend: the adapter, what runs on Ray's workers, and the way into a Ray."""
