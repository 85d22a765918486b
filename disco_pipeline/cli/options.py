"""Options that several commands share."""

from __future__ import annotations

import argparse
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from disco_core.errors import InputError

if TYPE_CHECKING:
    from disco_core.study.home.home import Home

Subparsers: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"


def add_command(
    subparsers: Subparsers, name: str, summary: str, example: str, *, takes_home: bool = True
) -> argparse.ArgumentParser:
    """A command whose help ends with an example."""
    parser = subparsers.add_parser(
        name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.", epilog=f"Example: {example}"
    )
    if takes_home:
        add_home_option(parser)
    return parser


def add_home_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--home", type=Path, metavar="FOLDER", help="where state is kept (default: DISCO_HOME, or .disco)"
    )


def add_run_options(parser: argparse.ArgumentParser, needs_file: bool = True, judges: bool = True) -> None:
    """The arguments of `run` and `materialize`. A command that never `judges` a guard has no --first-run."""
    parser.add_argument(
        "experiment",
        type=Path,
        nargs=None if needs_file else "?",
        metavar="EXPERIMENT",
        help="the experiment file",
    )
    parser.add_argument("--workers", type=count, metavar="N", help="processes in each replication")
    parser.add_argument(
        "--jobs", type=count, metavar="N", help="replications at once (default: CPUs / workers)"
    )
    parser.add_argument("--replications", type=count, metavar="N", help="replications of each variant")
    parser.add_argument(
        "--backend",
        metavar="NAME",
        help="process (default), thread, inline, dask, ray or cluster",
    )
    add_set_option(parser)
    if judges:
        add_first_run_option(parser)
    add_home_option(parser)
    parser.add_argument("--force", action="store_true", help="ignore cached results and checkpoints")
    parser.add_argument(
        "--json", action="store_true", help="print JSON, and nothing else, on standard output"
    )


def add_first_run_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--first-run", action="store_true", help="let a guard pass though its archive has no figures yet"
    )


def add_set_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a param or a cell for this run, such as stations.desk.servers=3; may be repeated",
    )


def settings_of(args: argparse.Namespace) -> dict[str, Any]:
    """The params and cells of `--set`. The name ends at the first = that is not in a filter's brackets."""
    from disco_core.model.documents import read_value

    settings = {}
    for text in args.set:
        match = re.fullmatch(r"((?:\.\[[^\]]*\]|[^=])++)=(.*)", text, re.DOTALL)
        if not match:
            raise InputError(f"--set {text}: write NAME=VALUE, such as stations.desk.servers=3.")
        settings[match[1].strip()] = read_value(match[2], f"--set {match[1]}")
    return settings


def count(text: str) -> int:
    """An argparse type."""
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f'"{text}" is not a whole number of at least 1')
    return int(text)


def experiment_name(reference: str, home: Home) -> str:
    """The name of the experiment that a user gave by its name or by its file."""
    from disco_core.study.plan.file import load_experiment

    if reference in home.experiments() or not Path(reference).exists():
        return reference
    return load_experiment(reference).name
