"""What varied inputs and observed figures tell: ranges, validation, and the rows of a design."""
