"""`disco run`: an experiment, without Dagster."""

from __future__ import annotations

import argparse

from disco_pipeline.cli.options import Subparsers, add_run_options, settings_of


def add_commands(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser(
        "run",
        help="run an experiment, or resume it",
        description="Runs the replications that have no result yet, and prints the summary.",
        epilog="Example: disco run experiment.yaml --replications 50 --jobs 4",
    )
    add_run_options(parser)
    parser.set_defaults(handler=run)


def run(args: argparse.Namespace) -> int:
    from disco_core.experiment.api import run_experiment
    from disco_core.experiment.head_start import fork_workers
    from disco_core.experiment.progress import ShownProgress
    from disco_core.home.home import Home
    from disco_core.home.status import ExperimentStatus
    from disco_core.plan.file import load_experiment
    from disco_pipeline.cli.output import print_results, quiet_stdout

    experiment = load_experiment(
        args.experiment, workers=args.workers, replications=args.replications, params=settings_of(args)
    )
    home, backend = Home.of(args.home), args.backend or "process"
    with quiet_stdout():
        if args.is_program and backend == "process":
            fork_workers(experiment, home, args.jobs, args.force)
        with ShownProgress(experiment) as progress:
            results = run_experiment(
                experiment, home=home, backend=backend, jobs=args.jobs, force=args.force, listener=progress
            )
    print_results(results, args.json, progress.said)
    return 0 if results.status == ExperimentStatus.FINISHED else 1
