"""Models that travel: archives named by their digest, a registry, and the packages that they need."""
