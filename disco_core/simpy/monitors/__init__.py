"""What is measured of a model that measures nothing itself."""
