"""`disco check`: the preflight alone. It stores nothing."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from disco_core.errors import InputError
from disco_pipeline.cli.options import Subparsers, add_command, add_set_option, count, settings_of


def add_commands(subparsers: Subparsers) -> None:
    parser = add_command(
        subparsers, "check", "validate an experiment without simulating it", "disco check experiment.yaml"
    )
    parser.add_argument("experiment", type=Path, metavar="EXPERIMENT", help="the experiment file")
    parser.add_argument("--workers", type=count, metavar="N", help="processes in each replication")
    add_set_option(parser)
    parser.set_defaults(handler=check)


def check(args: argparse.Namespace) -> int:
    from disco_core.scenario.edits.cells import Cells
    from disco_core.scenario.partition.partitioning import partition
    from disco_core.scenario.scenario import Scenario
    from disco_core.study.home.home import Home
    from disco_core.study.plan.checks import describe, settle
    from disco_core.study.plan.definition import Variant
    from disco_core.study.plan.file import load_experiment, named_inputs
    from disco_core.study.plan.inputs.isolated_model import open_model
    from disco_core.study.plan.inputs.opening import OpenSource

    home, inputs = Home(args.home), []
    try:
        experiment = load_experiment(args.experiment, workers=args.workers, params=settings_of(args))
    except InputError as error:
        problems = [*error.problems]
        try:
            reference, source, conventions = named_inputs(args.experiment)
            model = open_model(home, reference)
            partition(model, OpenSource(home, model, source, conventions).scenario({}), 1)
        except InputError as other:
            problems += other.problems
        raise InputError(*dict.fromkeys(problems)) from None

    model = open_model(home, experiment.model, Path(experiment.file).parent)
    held: dict[str, OpenSource] = {}

    def read(variant: Variant, cells: Cells) -> Scenario:
        source = variant.scenario
        if source not in held:
            held[source] = OpenSource(home, model, source, experiment.conventions)
        scenario = held[source].scenario(cells)
        title = source
        if cells:
            title = f'{source}, in "{variant.name}"'
        inputs.append((title, variant, scenario, partition(model, scenario, experiment.workers)))
        return scenario

    given = experiment
    experiment, warnings = settle(given, model, read)
    if experiment.warmup != given.warmup:
        print(f"warmup: {experiment.warmup:g}, which the model needs")
    for source, variant, scenario, partitioning in inputs:
        topology = partitioning.topology
        print(source)
        for path, change in scenario.changes.items():
            print(f"  {path} = {change}")
        print(f"  vertices: {len(scenario.tables['vertices']):,}, edges: {len(scenario.tables['edges']):,}")
        print(f"  nodes: {len(topology.nodes):,}, links: {len(topology.source):,}")
        print(
            f"  workers: {partitioning.num_partitions}, links between them: {partitioning.cut_links:,}, "
            f"imbalance: {partitioning.imbalance:.2f}"
        )
        for note in describe(experiment, model, variant, scenario).notes:
            print(f"  {note}")
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    more = ""
    if experiment.precision:
        more = f" to {experiment.max_replications:,}"
    print(
        f'"{experiment.name}" is valid. Variants: {len(experiment.variants):,}, '
        f"replications of each: {experiment.replications:,}{more}."
    )
    return 0
