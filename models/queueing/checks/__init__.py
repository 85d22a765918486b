"""What can be told of a network before it runs."""
