"""`disco fit`: a checked model from a log."""

from __future__ import annotations

import argparse
import shlex
from pathlib import Path
from typing import TYPE_CHECKING

from disco_core.errors import InputError
from disco_pipeline.cli.options import Subparsers, count

if TYPE_CHECKING:
    from disco_core.experiment.fitting.result import Fit


def add_commands(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser(
        "fit",
        help="make a model from a log of calls, patients or operations",
        description="Reads a log as it was exported, fits the queueing model to it, checks that against the "
        "log, and writes a project that runs the model or replays the log.",
        epilog="Example: disco fit calls.csv centre --column arrival=queued_at --abandoned HANGUP",
    )
    parser.add_argument("logs", nargs="+", metavar="LOG", help="a file, several files, or a folder of them")
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="a new folder for the project")
    parser.add_argument(
        "--column",
        action="append",
        default=[],
        metavar="ROLE=TITLE",
        help="the column for job, station, class, arrival, start, end, exit, service, wait, outcome, server "
        "or date, or for time and event if each row is an event; with no TITLE, none; may be repeated",
    )
    parser.add_argument(
        "--abandoned",
        action="append",
        default=[],
        metavar="VALUE",
        help="an outcome of those who gave up waiting",
    )
    parser.add_argument(
        "--where",
        action="append",
        default=[],
        metavar="CONDITION",
        help="the rows to keep, such as 'type != test and weekday = Mon-Fri'; may be repeated",
    )
    parser.add_argument(
        "--time-unit",
        metavar="UNIT",
        help="the unit of the log's plain numbers, and of the project (default: minutes)",
    )
    parser.add_argument("--date-order", choices=("dmy", "mdy", "ymd"), help="for dates such as 03/04/26")
    parser.add_argument("--encoding", metavar="NAME", help="the code page of files that are not UTF-8")
    parser.add_argument("--model", default="queueing", help="another model that has a scenario-fitter")
    parser.add_argument(
        "--jobs", type=count, metavar="N", help="replications at once in the check (default: CPUs)"
    )
    parser.add_argument(
        "--json", action="store_true", help="print JSON, and nothing else, on standard output"
    )
    parser.set_defaults(handler=fit)


def fit(args: argparse.Namespace) -> int:
    from disco_core.experiment.fitting import api
    from disco_pipeline.cli.output import print_json, quiet_stdout

    if args.folder.is_file():
        raise InputError(f"{args.folder} is a file. After the logs, name a new folder for the project.")
    with quiet_stdout():
        result = api.fit(
            args.logs,
            args.folder,
            columns=dict(map(_column, args.column)),
            abandoned=args.abandoned,
            where=args.where,
            time_unit=args.time_unit,
            date_order=args.date_order,
            encoding=args.encoding,
            model=args.model,
            jobs=args.jobs,
        )
    if args.json:
        print_json(result.to_json())
    else:
        _print_check(result)
        _print_reading(result)
        _print_next_steps(result)
    return 0


def _column(text: str) -> tuple[str, str]:
    role, sign, title = text.partition("=")
    if not sign:
        raise InputError(f"--column {text}: write ROLE=TITLE, such as arrival=queued_at.")
    return role.strip(), title.strip()


def _print_check(result: Fit) -> None:
    from disco_pipeline.cli.output import print_answer, print_table

    print_answer(result.experiment.resolve().parent.name, result.headline, [("", result.fitted.replication)])
    print()
    rows = []
    for figure in result.check.figures:
        seen, low, high = result.check.measure(figure.metric).brief(figure.observed, figure.low, figure.high)
        verdict = {True: "inside", False: "outside", None: ""}[figure.inside]
        rows.append([figure.metric, seen, f"{low} to {high}", verdict])
    print_table(["metric", "log", "model (95%)", ""], rows, text_columns=1)


def _print_reading(result: Fit) -> None:
    from disco_pipeline.cli.output import print_table

    print()
    print_table(["role", "column", "read as"], result.account.readings, text_columns=3)
    print(f"\nRows: {result.account.rows:,}. Left out: {sum(result.left_out.values()):,}.")
    for cause, rows in result.left_out.items():
        print(f"  {rows:,} because {cause}")
    for note in result.notes:
        print(f"Note: {note}")


def _print_next_steps(result: Fit) -> None:
    command = "run" if result.agrees else "calibrate"
    print(f"\nReport: {result.report}")
    print(f"Next:   disco {command} {shlex.quote(str(result.experiment))}")
    if result.replay and result.fitted.what_if:
        print(
            f"        disco run {shlex.quote(str(result.replay))} --set {shlex.quote(result.fitted.what_if)}"
        )
