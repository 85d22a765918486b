"""Base-stock levels for the stages that have no policy. `deriving.py` picks the method for each."""
