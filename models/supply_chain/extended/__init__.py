"""The rules beyond the plain chain. They are compiled only for a scenario that uses one of them."""
