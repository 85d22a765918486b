"""`disco sensitivity` and `disco calibrate`: which uncertain inputs matter, and what they may be."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from disco_core.errors import InputError
from disco_pipeline.cli.options import Subparsers, add_command, add_run_options, settings_of

if TYPE_CHECKING:
    from disco_core.experiment.inference.calibration import Calibration
    from disco_core.experiment.inference.sensitivity import Sensitivity
    from disco_core.experiment.optimization.launch import Launch
    from disco_core.study.plan.definition import Experiment

_Found = TypeVar("_Found")


def add_commands(subparsers: Subparsers) -> None:
    for handler, summary in (
        (sensitivity, "rank the uncertain inputs by how much they matter"),
        (calibrate, "narrow the uncertain inputs to those that give what was observed"),
    ):
        example = f"disco {handler.__name__} experiment.yaml --budget 2000"
        parser = add_command(subparsers, handler.__name__, summary, example, takes_home=False)
        add_run_options(parser, judges=False)
        parser.add_argument(
            "--budget", metavar="N", help="replications, or a time such as 5m (default: the file's, or 60s)"
        )
        parser.set_defaults(handler=handler)


def sensitivity(args: argparse.Namespace) -> int:
    from disco_core.experiment.inference.sensitivity import run_sensitivity

    found = _run(args, run_sensitivity)
    _print(found, args.json, {"Report": found.report})
    return 0


def calibrate(args: argparse.Namespace) -> int:
    from disco_core.experiment.inference.calibration import run_calibration

    found = _run(args, run_calibration)
    _print(found, args.json, {"Experiment": found.experiment, "Report": found.report})
    if found.fits:
        return 0
    if args.json:
        print(f"{found.brief.headline}.", file=sys.stderr)
    return 1


def _run(args: argparse.Namespace, run: Callable[[Experiment, Launch], _Found]) -> _Found:
    from msgspec.structs import replace

    from disco_core.experiment.backend_names import open_backend
    from disco_core.experiment.optimization.launch import Launch
    from disco_core.experiment.optimization.listener import ShownSearch
    from disco_core.model.documents import read_scalar
    from disco_core.study.home.home import Home
    from disco_core.study.plan.file import load_experiment
    from disco_core.study.plan.goal import read_budget
    from disco_pipeline.cli.output import quiet_stdout

    experiment = load_experiment(
        args.experiment, workers=args.workers, replications=args.replications, params=settings_of(args)
    )
    if args.budget is not None:
        try:
            experiment = replace(experiment, budget=read_budget(read_scalar(args.budget)))
        except ValueError as error:
            raise InputError(f"--budget is {args.budget}; {error}.") from None
    home = Home.of(args.home)
    with (
        quiet_stdout(),
        ShownSearch(experiment.name) as progress,
        open_backend(args.backend or "process", home) as backend,
    ):
        return run(experiment, Launch(home, backend, args.jobs, args.force, progress))


def _print(found: Sensitivity | Calibration, as_json: bool, files: dict[str, Path]) -> None:
    from disco_pipeline.cli.output import print_brief, print_json

    if as_json:
        print_json(found.to_json())
    else:
        print_brief(found.brief)
        print(f"\nIt took {found.replications:,} replications.\n")
        for title, file in files.items():
            print(f"{title + ':':<11} {file}")
    sys.stdout.flush()
    for warning in found.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
