"""Blobs on disk or in an object store, and the versioned records kept in them."""
