"""A regular package, or else the one of this name that Ciw installs would hide it."""
