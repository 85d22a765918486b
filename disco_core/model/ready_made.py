"""Where the examples and the ready-made models are, which come with the distribution as plain folders."""

from __future__ import annotations

from pathlib import Path

_TOP = Path(__file__).parents[2]


def shipped_folder() -> Path:
    """It holds `examples` and `models`: in a wheel as setup.py copies them, in a checkout at its top."""
    in_wheel = _TOP / "disco_pipeline" / "templates"
    if (in_wheel / "examples").is_dir():
        return in_wheel
    return _TOP


def ready_made_models() -> dict[str, Path]:
    """The model.yml of each, by name."""
    return {file.parent.name: file.resolve() for file in shipped_folder().glob("models/*/model.yml")}
