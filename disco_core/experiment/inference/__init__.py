"""What runs at chosen inputs tell: which inputs matter, and which could have given what was observed."""
