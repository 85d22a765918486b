"""The compiled classes."""
