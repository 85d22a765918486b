"""What many replications say: estimates, comparisons, and what to know before trusting them."""
