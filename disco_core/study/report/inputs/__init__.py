"""What reports show of varied inputs: ranges, observed figures, and the rows of a design."""
