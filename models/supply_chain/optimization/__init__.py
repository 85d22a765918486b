"""The ranges and the steps that the model proposes to `disco optimize`."""
