"""`disco new`: a small working project to start from."""

from __future__ import annotations

import argparse
import re
import shlex
import shutil
from importlib.metadata import entry_points
from pathlib import Path

from disco_core.errors import InputError
from disco_core.model.ready_made import shipped_folder
from disco_pipeline.cli.options import Subparsers

_PACKAGE = Path(__file__).parents[1]
_TEMPLATES = _PACKAGE / "templates"
_SHIPPED = shipped_folder()
_MODEL_PATH = re.compile(r"(?<=^model: )\.\./\.\./models/(\w+)", re.MULTILINE)


def add_commands(subparsers: Subparsers) -> None:
    examples = sorted(file.parent.name for file in _SHIPPED.glob("examples/*/experiment.yaml"))
    parser = subparsers.add_parser(
        "new",
        help="write a small working project",
        description="Write an experiment, its model, its scenario, a test and the Dagster files. "
        "With --example, write that example's experiment and tables instead, for a ready-made model.",
        epilog="Example: disco new factory, or disco new surgery --example clinic",
    )
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="a folder that is new or empty")
    parser.add_argument("--example", choices=examples, metavar="NAME", help=f"one of {', '.join(examples)}")
    parser.set_defaults(handler=_new)


def _new(args: argparse.Namespace) -> int:
    folder: Path = args.folder
    if folder.exists() and (not folder.is_dir() or any(folder.glob("[!.]*"))):
        raise InputError(f"{folder} exists and is not an empty folder. Name a new one.")
    source, command = _TEMPLATES / "project", "materialize"
    if args.example:
        source, command = _SHIPPED / "examples" / args.example, "run"
    _copy(source, folder)
    for name in ("workspace.yaml", "dagster.yaml"):
        shutil.copyfile(_PACKAGE / name, folder / name)
    for experiment in folder.glob("*.yaml"):
        text = _MODEL_PATH.sub(lambda path: _provide_model(path[1], folder), experiment.read_text("utf-8"))
        experiment.write_text(text, "utf-8")
    print(f"Wrote a project. Run it with:\n  disco {command} {shlex.quote(str(folder / 'experiment.yaml'))}")
    return 0


def _provide_model(name: str, project: Path) -> str:
    """How the project names a ready-made model: as a plugin if that is installed, or else as its own copy."""
    if name in entry_points(group="disco.models").names:
        return name
    _copy(_SHIPPED / "models" / name, project / "models" / name)
    return f"models/{name}"


def _copy(source: Path, target: Path) -> None:
    """The contents alone, since an installation may be read-only. Caches and hidden files stay behind."""
    target.mkdir(parents=True, exist_ok=True)
    for path in source.glob("[!.]*"):
        if path.is_file():
            shutil.copyfile(path, target / path.name)
        elif path.name != "__pycache__":
            _copy(path, target / path.name)
