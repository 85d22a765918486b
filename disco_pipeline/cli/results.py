"""`disco status` and `disco results`: what is stored, without running anything."""

from __future__ import annotations

import argparse
import sys
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from disco_core.errors import InputError
from disco_pipeline.cli.options import Subparsers, add_command, experiment_name

if TYPE_CHECKING:
    from disco_core.study.analysis.results import Analysis

_VIEWS = {
    "summary": "summary",
    "comparison": "comparison",
    "replication": "by_replication",
    "vertex": "by_vertex",
    "target": "by_target",
    "risk": "by_risk",
    "series": "over_time",
    "validation": "validation",
    "uncertainty": "uncertainty",
}


def add_commands(subparsers: Subparsers) -> None:
    parser = add_command(subparsers, "status", "show how far experiments have come", "disco status bikes")
    parser.add_argument("experiment", nargs="?", metavar="EXPERIMENT", help="its name or file (default: all)")
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.set_defaults(handler=status)

    parser = add_command(
        subparsers, "results", "show an experiment's results", "disco results bikes --view vertex --csv"
    )
    parser.add_argument("experiment", metavar="EXPERIMENT", help="its name or file")
    parser.add_argument("--view", choices=_VIEWS, help="one table, with a row for each of these")
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--csv", action="store_true", help="print CSV (of the summary, without --view)")
    form.add_argument("--json", action="store_true", help="print JSON")
    form.add_argument(
        "--xlsx", type=Path, metavar="FILE", help="write a workbook, with a sheet for each view"
    )
    parser.set_defaults(handler=show_results)


def status(args: argparse.Namespace) -> int:
    from disco_core.experiment.dispatch.control import live_runs, read_request
    from disco_core.study.analysis.loading import read_back
    from disco_core.study.analysis.results import Analysis
    from disco_core.study.home.home import Home
    from disco_pipeline.cli.output import print_json, print_table

    home = Home(args.home)
    rows, documents, errors = [], [], Counter[str]()
    names = home.experiments()
    if args.experiment:
        names = [experiment_name(args.experiment, home)]
    for name in names:
        results = read_back(Analysis, name, home)
        state = _state(results.status, {read_request(run) for run in live_runs(home, name)})
        counts = Counter[str]()
        if results.finished_count:
            counts["finished"] = results.finished_count
        for outcomes in results.outcomes.values():
            standings = outcomes.standings.values()
            counts.update(each.failure or each.status.lower() for each in standings)
            errors.update(f"{name}: {each.error}" for each in standings if each.error)
        rows.append([name, state, ", ".join(f"{number} {what}" for what, number in counts.items())])
        if args.json:
            fields = ("repid", "status", "failure", "error")
            listed = [{field: getattr(each, field) for field in fields} for each in results.replications]
            documents.append({"experiment": name, "status": state, "counts": counts, "replications": listed})
    if args.json and args.experiment:
        print_json(documents[0])
    elif args.json:
        print_json(documents)
    elif not rows:
        print(f"No experiment has been run in {home.path}.")
    else:
        print_table(["experiment", "status", "replications"], rows, text_columns=3)
        for error, number in errors.most_common(5):
            print(f"\n{number} × {error}")
    return 0


def _state(status: str, requests: set[str]) -> str:
    """`requests` has the last one to each run that is under way."""
    if "pause" in requests:
        return "PAUSED"
    if requests:
        return "ACTIVE"
    return status


def show_results(args: argparse.Namespace) -> int:
    from disco_core.study.analysis.loading import read_back
    from disco_core.study.analysis.results import Analysis
    from disco_core.study.home.home import Home
    from disco_core.study.report.publish import publish
    from disco_pipeline.cli.output import print_csv, print_json, print_results, print_table, print_warnings

    home = Home(args.home)
    results = read_back(Analysis, experiment_name(args.experiment, home), home)
    if args.xlsx:
        _write_workbook(results, args.view, args.xlsx)
        print_warnings(results)
        return 0
    if not (args.view or args.csv):
        publish(results)  # A run that was interrupted has not brought the folder up to date.
        print_results(results, args.json)
        return 0
    frame = getattr(results, _VIEWS[args.view or "summary"])()
    if args.json:
        print_json(frame.to_dict("records"))
    else:
        if not args.csv and "quantiles" in frame:  # Programs read the CSV, so there the names stay.
            said = {name: f"{name} of replications" for name in ("p05", "p50", "p95")}
            frame = frame.drop(columns="quantiles").rename(columns=said)
        rows = frame.astype(object).where(frame.notna(), None).itertuples(index=False)
        if args.csv:
            print_csv(list(frame.columns), rows)
        else:
            print_table(list(frame.columns), rows)
    sys.stdout.flush()
    print_warnings(results)
    return 0


def _write_workbook(results: Analysis, only: str | None, path: Path) -> None:
    from disco_core.study.report.workbook import require_workbook_name, write_results

    require_workbook_name(path)
    frames = {}
    if only:
        frames[only] = getattr(results, _VIEWS[only])()
    else:
        for view, method in _VIEWS.items():
            with suppress(InputError):  # The experiment has no such view, as when it does not look ahead.
                frames[view] = getattr(results, method)()
    for sentence in write_results(results, frames, path):
        print(f"Warning: {sentence}", file=sys.stderr)
    print(f"Workbook: {path}")
