"""`disco optimize`: the best setting of an experiment."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from disco_pipeline.cli.options import Subparsers, add_run_options, settings_of

if TYPE_CHECKING:
    from disco_core.experiment.optimization.optimum import Optimum

_MOST_ROWS = 8


def add_commands(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser(
        "optimize",
        help="find the best setting that meets the targets",
        description="Searches as the experiment's optimize section asks, and checks the best on fresh "
        "replications, at least --replications of them if the budget allows. Running it again goes on.",
        epilog="Example: disco optimize experiment.yaml --jobs 4",
    )
    add_run_options(parser, judges=False)
    parser.add_argument("--xlsx", type=Path, metavar="FILE", help="write the changes to this workbook too")
    parser.set_defaults(handler=optimize)


def optimize(args: argparse.Namespace) -> int:
    from disco_core.experiment.backend_names import open_backend
    from disco_core.experiment.optimization.listener import ShownSearch
    from disco_core.experiment.optimization.running import Interrupted, run_search
    from disco_core.experiment.optimization.workbook import write_optimum
    from disco_core.study.home.home import Home
    from disco_core.study.plan.file import load_experiment
    from disco_core.study.report.workbook import require_workbook_name
    from disco_pipeline.cli.output import quiet_stdout

    if args.xlsx:
        require_workbook_name(args.xlsx)
    experiment = load_experiment(
        args.experiment, workers=args.workers, replications=args.replications, params=settings_of(args)
    )
    home = Home.of(args.home)
    try:
        with (
            quiet_stdout(),
            ShownSearch(experiment.name) as progress,
            open_backend(args.backend or "process", home) as backend,
        ):
            optimum = run_search(
                experiment, home, backend, jobs=args.jobs, force=args.force, listener=progress
            )
    except Interrupted as interrupted:
        print_optimum(interrupted.optimum, args.json)
        raise interrupted.__cause__ or interrupted from None
    print_optimum(optimum, args.json)
    if args.xlsx:
        write_optimum(optimum, args.xlsx)
    return 0 if optimum.feasible else 1


def print_optimum(optimum: Optimum, as_json: bool) -> None:
    from disco_pipeline.cli.output import print_json

    if as_json:
        print_json(optimum.to_json())
    else:
        _print_text(optimum)
    sys.stdout.flush()
    if as_json and not optimum.feasible:
        print(optimum.headline, file=sys.stderr)
    for warning in optimum.warnings:
        print(f"Warning: {warning}", file=sys.stderr)


def _print_text(optimum: Optimum) -> None:
    from disco_core.experiment.optimization.page import best_name, change_rows, lead_of, tightest_first
    from disco_core.study.report.parts.expectations import bounds_text
    from disco_pipeline.cli.output import print_answer

    lead = [(topic, sentence) for topic, sentence in lead_of(optimum) if topic != "The change"]
    print_answer(optimum.name, optimum.title, lead)
    best = best_name(optimum).lower()
    _print_some(["", "baseline", best], change_rows(optimum))
    rows = []
    if optimum.checks:
        goal = optimum.measures[""]
        rows.append([goal.label, goal.text(*optimum.baseline), goal.text(*optimum.objective), "", ""])
    for each in tightest_first(optimum.constraints):
        measure = optimum.measures[each.metric]
        verdict = each.verdict.value
        if not each.met:
            verdict = verdict.upper()
        figures = measure.text(each.baseline, digits=3), measure.text(each.mean, each.half_width)
        rows.append([optimum.limit_name(each), *figures, bounds_text(measure, each.min, each.max), verdict])
    _print_some(["", "baseline", best, "", ""], rows)
    effort = f"{optimum.candidates:,} candidates took {optimum.replications:,} replications."
    if optimum.checks:
        effort += f" The figures are from {optimum.checks:,} fresh ones of each."
    print(f"\n{effort}\n")
    files = {
        "Changes": optimum.changes,
        "Workbook": optimum.workbook,
        "Tables": optimum.scenario,
        "Experiment": optimum.experiment,
    }
    for title, file in (files | {"Report": optimum.report}).items():
        if file:
            print(f"{title + ':':<11} {file}")


def _print_some(header: list[str], rows: list[list[str]]) -> None:
    from disco_pipeline.cli.output import print_table

    if rows:
        print()
        print_table(header, rows[:_MOST_ROWS], text_columns=1)
    if rows[_MOST_ROWS:]:
        print(f"and {len(rows) - _MOST_ROWS:,} more, in the report")
