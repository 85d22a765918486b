"""`disco new`: a small working project to start from."""

from __future__ import annotations

import argparse
import shlex
import shutil
from pathlib import Path

from disco_core.errors import InputError
from disco_pipeline.cli.options import Subparsers

_PACKAGE = Path(__file__).parents[1]


def add_commands(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser(
        "new",
        help="write a small working project",
        description="Write an experiment, its model, its scenario, a test and the Dagster files.",
        epilog="Example: disco new factory",
    )
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="a folder that is new or empty")
    parser.set_defaults(handler=_new)


def _new(args: argparse.Namespace) -> int:
    folder: Path = args.folder
    template = _PACKAGE / "templates" / "project"
    files = {path.relative_to(template): path for path in template.rglob("*.*") if path.suffix != ".pyc"}
    files |= {Path(name): _PACKAGE / name for name in ("workspace.yaml", "dagster.yaml")}
    if folder.exists() and (not folder.is_dir() or any(folder.glob("[!.]*"))):
        raise InputError(f"{folder} exists and is not an empty folder. Name a new one.")
    for name, source in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, folder / name)
    print(
        f"Wrote a project. Run it with:\n  disco materialize {shlex.quote(str(folder / 'experiment.yaml'))}"
    )
    return 0
