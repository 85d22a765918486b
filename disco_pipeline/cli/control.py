"""`disco pause`, `resume`, `cancel` and `clean`."""

from __future__ import annotations

import argparse
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from disco_core.errors import InputError
from disco_pipeline.cli.options import Subparsers, add_command, experiment_name

if TYPE_CHECKING:
    from disco_core.study.home.home import Home

_REQUESTS = {
    "pause": "stop a running experiment at a checkpoint, and keep its command waiting",
    "resume": "let a paused experiment go on",
    "cancel": "stop a running experiment at a checkpoint, and end its command",
}


def add_commands(subparsers: Subparsers) -> None:
    for request, summary in _REQUESTS.items():
        parser = add_command(subparsers, request, summary, f"disco {request} bikes")
        parser.add_argument("experiment", metavar="EXPERIMENT", help="its name or file")
        parser.set_defaults(handler=send, request=request)

    parser = add_command(
        subparsers, "clean", "remove results that no experiment uses any more", "disco clean bikes"
    )
    parser.add_argument(
        "experiments", nargs="*", metavar="EXPERIMENT", help="experiments to remove as well, by name or file"
    )
    parser.set_defaults(handler=clean_home)


def send(args: argparse.Namespace) -> int:
    from disco_core.experiment.dispatch.control import send_request
    from disco_core.study.home.home import Home
    from disco_core.study.plan.plan import load_plan

    home = Home(args.home)
    name = experiment_name(args.experiment, home)
    if not send_request(home, name, args.request):
        file = load_plan(home, name).experiment.file
        raise InputError(f'"{name}" is not running. To start or resume it: disco run {file}')
    print(f'Asked "{name}" to {args.request}.')
    return 0


def clean_home(args: argparse.Namespace) -> int:
    from disco_core.experiment.cleaning import clean
    from disco_core.storage.cache import UNUSED_DAYS, cache_folder, prune_cache
    from disco_core.study.home.home import Home

    home = Home(args.home)
    before = _size_bytes(home.path)
    removed = clean(home, {experiment_name(reference, home) for reference in args.experiments})
    freed = max(before - _size_bytes(home.path), 0)
    print(f"Removed {removed:,} stored results, and freed {freed / 1e6:,.1f} MB in {home.path}.")
    repids = 0
    if (home.path / "dagster" / "dagster.yaml").exists():
        repids = _drop_keys(home)
    if repids:
        print(f"Removed {repids:,} repids from Dagster's partitions.")
    entries = prune_cache()
    if entries:
        print(f"Removed {entries:,} entries of {cache_folder()} that were not used for {UNUSED_DAYS} days.")
    return 0


def _drop_keys(home: Home) -> int:
    from disco_assets.partitions import drop_cleaned_keys
    from disco_pipeline.instance import database_errors, open_instance

    with database_errors(home), open_instance(home) as instance:
        return drop_cleaned_keys(instance, home)


def _size_bytes(folder: Path) -> int:
    size = 0
    for path in folder.rglob("*"):
        with suppress(FileNotFoundError):  # A run may be going on.
            size += path.stat().st_size
    return size
