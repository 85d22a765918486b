"""`disco run`: an experiment, without Dagster."""

from __future__ import annotations

import argparse

from disco_core.errors import InputError
from disco_pipeline.cli.options import Subparsers, add_run_options, settings_of


def add_commands(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser(
        "run",
        help="run an experiment, or resume it",
        description="Runs the replications that have no result yet, and prints the answer.",
        epilog="Example: disco run experiment.yaml --replications 50 --jobs 4",
    )
    add_run_options(parser, needs_file=False)
    parser.add_argument(
        "--only", metavar="REPID", help="run one replication afresh, and leave the experiment's results alone"
    )
    parser.add_argument("--timings", action="store_true", help="also show where each worker's time went")
    parser.set_defaults(handler=run)


def run(args: argparse.Namespace) -> int:
    from msgspec.structs import replace

    from disco_core.backends.head_start import fork_workers
    from disco_core.experiment.api import run_experiment
    from disco_core.experiment.progress import ShownProgress
    from disco_core.study.home.home import Home
    from disco_core.study.home.status import ExperimentStatus
    from disco_core.study.plan.file import load_experiment
    from disco_pipeline.cli.output import print_results, print_timings, quiet_stdout

    experiment = load_experiment(
        _file_of(args),
        workers=args.workers,
        replications=args.replications,
        params=settings_of(args),
        first_run=args.first_run,
    )
    experiment = replace(experiment, is_what_if=bool(args.set))
    home, backend = Home.of(args.home), args.backend or "process"
    with quiet_stdout():
        if args.is_program and backend == "process" and not args.only:
            fork_workers(experiment, home, args.jobs, args.force)
        with ShownProgress(experiment) as progress:
            if args.only:
                from disco_core.experiment.aside import run_only

                results = run_only(experiment, args.only, home, backend, progress)
            else:
                results = run_experiment(
                    experiment,
                    home=home,
                    backend=backend,
                    jobs=args.jobs,
                    force=args.force,
                    listener=progress,
                )
    print_results(results, args.json, progress.said)
    if args.timings and not args.json:
        print_timings(results)
    return 0 if results.status == ExperimentStatus.FINISHED else 1


def _file_of(args: argparse.Namespace) -> str:
    """With `--only`, the home knows the file of an experiment that has run."""
    from disco_core.study.home.home import Home
    from disco_core.study.plan.definition import experiment_of
    from disco_core.study.plan.plan import load_plan

    if not (args.experiment or args.only):
        raise InputError("Name the experiment file: disco run EXPERIMENT.")
    return str(args.experiment or load_plan(Home(args.home), experiment_of(args.only)).experiment.file)
