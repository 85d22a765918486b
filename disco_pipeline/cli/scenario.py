"""`disco scenario`: load, list, export and delete the scenarios in the database."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from disco_core.errors import InputError, suggestion
from disco_pipeline.cli.options import Subparsers, add_command

if TYPE_CHECKING:
    from disco_core.scenario.store import ScenarioStore

_MODEL = "the model's folder, package or plugin"


def add_commands(subparsers: Subparsers) -> None:
    group = subparsers.add_parser(
        "scenario", help="manage the scenarios in the database", epilog="Example: disco scenario list"
    )
    commands = group.add_subparsers(title="commands", metavar="COMMAND", required=True)

    example = "disco scenario load march --model models/supply_chain"
    parser = add_command(commands, "load", "check a scenario's files and store them under an id", example)
    parser.add_argument("path", type=Path, metavar="PATH", help="a folder, a workbook or a file")
    parser.add_argument("--model", required=True, help=_MODEL)
    parser.add_argument("--id", help="the id to store it under (default: the name of PATH)")
    parser.add_argument("--replace", action="store_true", help="replace a scenario that has this id")
    parser.add_argument("--time-unit", metavar="UNIT", help="the unit that durations and dates are given in")
    parser.add_argument("--start", metavar="DATE", help="the date of epoch 0 (default: the earliest)")
    parser.add_argument("--encoding", metavar="NAME", help="the code page of files that are not UTF-8")
    parser.set_defaults(handler=load)

    parser = add_command(commands, "list", "show the stored scenarios", "disco scenario list")
    parser.set_defaults(handler=show)

    example = "disco scenario export march copy, or disco scenario export --editable study.yaml chain.xlsx"
    parser = add_command(commands, "export", "write a scenario to files", example)
    parser.add_argument(
        "id", metavar="ID", help="a stored scenario; with --editable, also a path or an experiment"
    )
    parser.add_argument(
        "folder",
        type=Path,
        metavar="FOLDER",
        help="a new or an empty folder; with --editable, also a new .xlsx",
    )
    parser.add_argument("--model", help=f"{_MODEL}, for --editable or if the data is in its own SQL tables")
    parser.add_argument(
        "--editable", action="store_true", help="write the model's own tables, with what it derives filled in"
    )
    parser.add_argument(
        "--variant", metavar="NAME", help="with an experiment: its variant (default: the first)"
    )
    parser.set_defaults(handler=export)

    parser = add_command(commands, "delete", "remove a stored scenario", "disco scenario delete march")
    parser.add_argument("id", metavar="ID")
    parser.set_defaults(handler=delete)


def load(args: argparse.Namespace) -> int:
    from disco_core.model.loading import load_model
    from disco_core.scenario.origin import pack_origin
    from disco_core.scenario.reading import read_scenario, uses_reader
    from disco_core.tables.conventions import Conventions

    model, path = load_model(args.model), args.path.resolve()
    scenario = read_scenario(
        model, args.path, time_unit=args.time_unit, start=args.start, encoding=args.encoding
    )
    if uses_reader(model, path):
        scenario.origin = pack_origin(path, Conventions.checked(args.time_unit, args.start, args.encoding))
    for warning in scenario.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    scenario_id = args.id
    if scenario_id is None and path.is_dir():
        scenario_id = path.name
    elif scenario_id is None:
        scenario_id = path.stem
    _store(args).save(scenario_id, scenario, model, args.replace)
    vertices, edges = len(scenario.tables["vertices"]), len(scenario.tables["edges"])
    print(f'Stored "{scenario_id}". Vertices: {vertices:,}, edges: {edges:,}.')
    return 0


def show(args: argparse.Namespace) -> int:
    listings = _store(args).list()
    width = max([2, *(len(listing.scenario_id) for listing in listings)])
    print(f"{'id':{width}}  {'vertices':>10}  {'edges':>11}  stored (UTC)      description")
    for scenario_id, created_at, description, vertices, edges in listings:
        sizes = f"{vertices:10,}  {edges:11,}"
        print(f"{scenario_id:{width}}  {sizes}  {created_at:%Y-%m-%d %H:%M}  {description or ''}")
    return 0


def export(args: argparse.Namespace) -> int:
    from disco_core.model.loading import load_model
    from disco_core.scenario.writing import write_scenario

    if args.editable:
        return _export_editable(args)
    if args.variant:
        raise InputError("--variant goes with --editable and an experiment file.")
    model = None
    if args.model:
        model = load_model(args.model)
    scenario = _store(args).load(args.id, model)
    print(*write_scenario(scenario, args.folder), sep="\n")
    return 0


def _export_editable(args: argparse.Namespace) -> int:
    from disco_core.scenario.edits.cells import split_cells
    from disco_core.scenario.edits.editable import write_editable
    from disco_core.study.home.home import Home
    from disco_core.study.plan.file import load_experiment
    from disco_core.study.plan.inputs.isolated_model import open_model
    from disco_core.study.plan.inputs.opening import OpenSource
    from disco_core.tables.conventions import Conventions
    from disco_core.tables.source import split_part

    home, path = Home(args.home), Path(args.id)
    if path.suffix in (".yaml", ".yml"):
        experiment = load_experiment(path)
        variants = {variant.name: variant for variant in experiment.variants}
        variant = variants.get(args.variant or next(iter(variants)))
        if variant is None:
            raise InputError(f'{path} has no variant "{args.variant}".{suggestion(args.variant, variants)}')
        model = open_model(home, args.model or experiment.model)
        source, settings, conventions = variant.scenario, variant.params, experiment.conventions
        span = experiment.duration, experiment.warmup
    elif args.model and not args.variant:
        model, settings, conventions, span = open_model(home, args.model), {}, Conventions(), (1.0, 0.0)
        source = args.id
        if split_part(path)[0].exists():
            source = str(path.resolve())
    else:
        raise InputError(
            "--editable needs an experiment file, or else a scenario with --model and no --variant."
        )
    params, cells = split_cells(model.spec, settings)
    model.check_params(params)
    edition = OpenSource(home, model, source, conventions).tables().edit(cells)
    model.check(edition.scenario, params, *span)
    print(*write_editable(model, edition, params, args.folder), sep="\n")
    return 0


def delete(args: argparse.Namespace) -> int:
    from disco_core.study.home.home import Home
    from disco_core.study.plan.inputs.sources import forget_sources

    _store(args).delete(args.id)
    forget_sources(Home(args.home))
    print(f'Deleted "{args.id}".')
    return 0


def _store(args: argparse.Namespace) -> ScenarioStore:
    from disco_core.study.home.home import Home

    return Home(args.home).scenario_store()
