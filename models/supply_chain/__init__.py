"""A multi-echelon supply chain, simulated period by period."""


def package() -> str:
    """The `disco.models` entry point."""
    return __name__
