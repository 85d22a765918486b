"""`disco archive`, `disco reproduce` and `disco compare`."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from disco_pipeline.cli.bundle import add_include_option
from disco_pipeline.cli.options import Subparsers, add_command, count, experiment_name

_NAMED = 10


def add_commands(subparsers: Subparsers) -> None:
    archive = add_command(
        subparsers,
        "archive",
        "write an experiment that has run, with its model, tables and results, to one file",
        "disco archive experiment.yaml bikes.disco",
    )
    archive.add_argument("experiment", metavar="EXPERIMENT", help="its name or file")
    archive.add_argument("file", type=Path, metavar="FILE", help="the archive to write or replace")
    add_include_option(archive)
    archive.set_defaults(handler=_archive)

    reproduce = add_command(
        subparsers,
        "reproduce",
        "run an archive's code again, and check that every digest is the same",
        "disco reproduce bikes.disco",
    )
    reproduce.add_argument("target", type=Path, metavar="FILE", help="an archive whose author you trust")
    reproduce.add_argument("--workers", type=count, metavar="N", help="processes in each replication")
    reproduce.add_argument("--jobs", type=count, metavar="N", help="replications at once")
    reproduce.add_argument("--backend", metavar="NAME", help="process (default), thread or inline")
    reproduce.set_defaults(handler=_reproduce)

    compare = add_command(
        subparsers,
        "compare",
        "show the paired differences between two runs, and what changed between them",
        "disco compare last-week.disco bikes",
    )
    for name in ("old", "new"):
        compare.add_argument(name, metavar=name.upper(), help="an archive, or an experiment in the home")
    compare.set_defaults(handler=_compare)
    for parser in (reproduce, compare):
        parser.add_argument("--json", action="store_true", help="print JSON")


def _archive(args: argparse.Namespace) -> int:
    from disco_core.experiment.archives.writing import write_archive
    from disco_core.study.analysis.loading import read_back
    from disco_core.study.analysis.results import Analysis
    from disco_core.study.home.home import Home

    home = Home(args.home)
    results = read_back(Analysis, experiment_name(args.experiment, home), home)
    side_files, warnings = write_archive(results, args.file, args.include)
    size, name = f"{args.file.stat().st_size / 1000:,.0f} kB", results.experiment.name
    print(f'Wrote {args.file} ({size}), with {len(results.finished()):,} replications of "{name}".')
    if side_files:
        print(
            "It also holds these files, used or included:",
            *side_files,
            sep="\n  ",
            flush=True,
        )
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    return 0


def _reproduce(args: argparse.Namespace) -> int:
    from disco_core.experiment.archives.reproducing import reproduce
    from disco_core.study.home.home import Home
    from disco_pipeline.cli.output import print_json, quiet_stdout

    with quiet_stdout():
        found = reproduce(args.target, Home(args.home), args.backend or "process", args.jobs, args.workers)
    if args.json:
        print_json(found)
    elif found.reproduced:
        print(f"{found.experiment}: all {found.replications:,} replications have the archive's digests.")
    else:
        print(f"{found.experiment}: {len(found.mismatches):,} of {found.replications:,} replications differ.")
        for each in found.mismatches[:_NAMED]:
            if each.error:
                print(f"  {each.repid} failed")
            elif each.metrics:
                print(f"  {each.repid} differs in {', '.join(each.metrics):.200}")
            else:
                print(f"  {each.repid} differs in its rows or by key")
        if found.mismatches[_NAMED:]:
            print(f"  and {len(found.mismatches) - _NAMED:,} more, which --json lists")
        print("Likely causes:", *found.causes, sep="\n  ")
    if not args.json:
        print(f"\nResults: {found.results}\nReport:  {found.report}")
    return 0 if found.reproduced else 1


def _compare(args: argparse.Namespace) -> int:
    from disco_core.experiment.archives.changes import alterations, differences, identical
    from disco_core.experiment.archives.study import open_study
    from disco_core.study.home.home import Home
    from disco_pipeline.cli.output import interval, print_json, print_table, significance

    home = Home(args.home)
    old, new = (
        open_study(experiment_name(each, home) if _is_experiment(Path(each)) else each, home)
        for each in (args.old, args.new)
    )
    rows, changes, (same, paired) = list(differences(old, new)), alterations(old, new), identical(old, new)
    if args.json:
        counts = {"old": old.label, "new": new.label, "paired": paired, "identical": same}
        print_json(counts | {"differences": rows, "changes": changes})
        return 0
    print(f"From {old.label} to {new.label}: {paired:,} replications pair up, and {same:,} are identical.")
    if same < paired:
        print("\nPaired differences, new minus old:")
        print_table(
            ["metric", "variant", "old", "new", "difference", "± 95%", "share", "n", "significant"],
            (
                [
                    *(row.metric, row.variant, row.old, row.new),
                    *interval(row.difference, row.half_width, "+"),
                    f"{(row.difference or 0) / abs(row.old):+.1%}" if row.old else None,
                    *(row.n, significance(row)),
                ]
                for row in sorted(rows, key=lambda row: row.metric)
            ),
        )
    if changes:
        print("\nWhat changed:")
    else:
        print("\nThe code, the cells, the params and the versions are the same.")
    for each in changes:
        where = ""
        if each.variants:
            where = f" (in {', '.join(each.variants):.200})"
        print(f"  {each.kind:9} {each.what}{where}")
    if same < paired and not changes:
        print("So the model depends on something else, such as the clock. disco verify looks for it.")
    return 0


def _is_experiment(path: Path) -> bool:
    return path.is_dir() or path.suffix in (".yaml", ".yml")
