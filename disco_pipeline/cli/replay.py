"""`disco replay`: a stored replication as a page to watch."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from disco_pipeline.cli.options import Subparsers, add_command, experiment_name


def add_commands(subparsers: Subparsers) -> None:
    parser = add_command(
        subparsers,
        "replay",
        "run a stored replication again, and write it as a page to watch",
        "disco replay call-centre --only today --only early",
    )
    parser.add_argument("experiment", metavar="EXPERIMENT", help="its name or file")
    parser.add_argument(
        "--only",
        action="append",
        default=[],
        metavar="REPID",
        help="a repid or a variant; twice for two side by side (default: the baseline and its best rival)",
    )
    parser.add_argument(
        "--from",
        dest="start",
        metavar="TIME",
        help="an epoch, a time of day or a date (default: the warm-up's end)",
    )
    parser.add_argument("--until", metavar="TIME", help="likewise, the end (default: all that fits)")
    parser.add_argument("--level", metavar="METRIC", help="shade the network by this level or count")
    parser.add_argument(
        "--output", type=Path, metavar="FILE", help="where to write it (default: in the home)"
    )
    parser.set_defaults(handler=_replay)


def _replay(args: argparse.Namespace) -> int:
    from disco_core.study.home.home import Home
    from disco_core.study.report.notebook import load_results
    from disco_core.study.report.replay.page import replay_page

    home = Home(args.home)
    results = load_results(experiment_name(args.experiment, home), home)
    page = replay_page(results, args.only, args.start, args.until, args.level)
    path = results.write_replay(page.html, args.output)
    print(*page.notes, file=sys.stderr)
    print(path)
    return 0
