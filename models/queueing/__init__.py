"""Open and closed networks of multi-server stations, first come, first served."""


def package() -> str:
    """The `disco.models` entry point."""
    return __name__
