"""`disco materialize`, `register`, `ui` and `serve-reports`: an experiment through Dagster."""

from __future__ import annotations

import argparse
import os
import signal
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from disco_core.errors import InputError
from disco_pipeline.cli.options import (
    Subparsers,
    add_command,
    add_first_run_option,
    add_run_options,
    add_set_option,
    count,
    settings_of,
)

if TYPE_CHECKING:
    from disco_core.study.home.home import Home
    from disco_core.study.plan.definition import Experiment


def add_commands(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser(
        "materialize",
        help="run an experiment through Dagster, or resume it",
        description="Does what `disco run` does as Dagster runs, and also fails on a missed `expect`.",
        epilog="Example: disco materialize experiment.yaml --replications 50 && disco ui",
    )
    add_run_options(parser)
    parser.set_defaults(handler=materialize_experiment)

    parser = add_command(
        subparsers,
        "register",
        "add an experiment's repids to Dagster, and print their range",
        "dagster asset materialize -m disco_pipeline.definitions --select '*replication' "
        '--partition-range "$(disco register experiment.yaml)"',
    )
    parser.add_argument("experiment", type=Path, metavar="EXPERIMENT", help="the experiment file")
    parser.add_argument("--workers", type=count, metavar="N", help="processes in each replication")
    parser.add_argument("--replications", type=count, metavar="N", help="replications of each variant")
    add_set_option(parser)
    add_first_run_option(parser)
    parser.set_defaults(handler=register_experiment)

    parser = add_command(
        subparsers, "ui", "open Dagster on the home, with its daemon", "disco ui --watch experiments"
    )
    parser.add_argument("--host", default="127.0.0.1", help="the address to listen on (default: 127.0.0.1)")
    parser.add_argument("--port", type=count, default=3000, help="the port (default: 3000)")
    parser.add_argument(
        "--watch",
        type=Path,
        metavar="FOLDER",
        help="launch the experiment files in this folder (default: DISCO_WATCH, or <home>/inbox)",
    )
    parser.add_argument(
        "--reports-port", type=count, metavar="PORT", help="the port of the reports (default: the home's own)"
    )
    parser.set_defaults(handler=serve)

    parser = add_command(
        subparsers,
        "serve-reports",
        "serve the reports that Dagster's summaries link to, as `disco ui` does",
        "disco serve-reports --port 3001",
    )
    parser.add_argument("--host", default="127.0.0.1", help="the address to listen on (default: 127.0.0.1)")
    parser.add_argument("--port", type=count, help="the port (default: the home's own)")
    parser.set_defaults(handler=serve_reports)


def materialize_experiment(args: argparse.Namespace) -> int:
    # Before the slow imports, so that a mistake in the file is reported at once.
    experiment = _experiment_of(args)

    from disco_assets.replication import RunOptions
    from disco_assets.resource import Settings
    from disco_core.experiment.backend_names import require_backend
    from disco_core.experiment.progress import ShownProgress
    from disco_core.study.analysis.caveats import misspelt_metrics
    from disco_core.study.home.home import Home
    from disco_pipeline.cli.output import print_results, quiet_stdout
    from disco_pipeline.instance import database_errors, open_instance
    from disco_pipeline.jobs import is_success, materialize

    defaults = Settings.load(jobs=args.jobs, backend=args.backend)
    require_backend(defaults.backend)
    home, options = (
        Home(args.home),
        RunOptions(jobs=defaults.jobs, backend=defaults.backend, force=args.force),
    )
    with (
        _own_interrupts(),
        database_errors(home),
        quiet_stdout(),
        open_instance(home) as instance,
        ShownProgress(experiment) as progress,
    ):
        results = materialize(instance, home, experiment, options, progress)
    if misspelt := misspelt_metrics(results):
        raise InputError(*misspelt)
    print_results(results, args.json, progress.said)
    return 0 if is_success(results) else 1


def _experiment_of(args: argparse.Namespace) -> Experiment:
    from disco_core.study.plan.overriding import load_for_launch

    over_the_file = {"workers": args.workers, "replications": args.replications, "params": settings_of(args)}
    return load_for_launch(args.experiment, first_run=args.first_run, **over_the_file)


@contextmanager
def _own_interrupts() -> Iterator[None]:
    """Dagster turns SIGINT and SIGTERM into one error. This hands the signal to our own handler."""
    from dagster import DagsterExecutionInterruptedError

    numbers, writer = socket.socketpair()
    with numbers, writer:
        writer.setblocking(False)
        previous = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
        try:
            yield
        except DagsterExecutionInterruptedError:
            writer.send(b"\0")  # So that there is something to read.
            signal.raise_signal(signal.SIGTERM if signal.SIGTERM in numbers.recv(4096) else signal.SIGINT)
            raise
        finally:
            signal.set_wakeup_fd(previous)


def register_experiment(args: argparse.Namespace) -> int:
    from disco_assets.partitions import register
    from disco_core.study.home.home import Home
    from disco_pipeline.cli.output import quiet_stdout
    from disco_pipeline.instance import open_instance

    experiment, home = _experiment_of(args), Home(args.home)
    other = os.environ.get("DAGSTER_HOME")
    if other and Path(other).resolve() != (home.path / "dagster").resolve():
        print(
            f"Warning: The repids go to the instance in {home.path / 'dagster'}, not to DAGSTER_HOME. "
            "For a project with an instance of its own, use disco_assets.study_assets.",
            file=sys.stderr,
        )
    with quiet_stdout(), open_instance(home) as instance:
        repids = register(instance, home, experiment)
    print(f"{repids[0]}...{repids[-1]}")
    return 0


def serve(args: argparse.Namespace) -> int:
    from disco_core.study.home.home import Home
    from disco_pipeline.instance import WORKSPACE, dagster_home, open_instance

    home = Home(args.home)
    _listen(args.host, args.port, "--port").close()
    if args.watch:
        if not args.watch.is_dir():
            raise InputError(f"{args.watch} is not a folder.")
        os.environ["DISCO_WATCH"] = str(args.watch.resolve())
    open_instance(home).dispose()
    (home.path / "inbox").mkdir(exist_ok=True)
    os.environ.update(DISCO_HOME=str(home.path), DAGSTER_HOME=str(dagster_home(home)))
    _start_reports(home, args.host, args.reports_port)
    options = ["--workspace", str(WORKSPACE), "--host", args.host, "--port", str(args.port)]
    # Its successor, `dg dev`, is a further package and wants a project folder.
    python = [sys.executable, "-P", "-W", "ignore:Function `dev_command` is superseded"]
    os.execv(sys.executable, [*python, "-m", "dagster", "dev", *options])


def serve_reports(args: argparse.Namespace) -> int:
    from disco_assets.reports import default_port
    from disco_core.study.home.home import Home
    from disco_pipeline import report_server

    home = Home(args.home)
    port = args.port or default_port(home)
    listener = _listen(args.host, port, "--port")
    print(f"Serving the reports of {home.path} on {args.host}:{port}.", flush=True)
    with suppress(KeyboardInterrupt):
        report_server.serve(home, listener)
    return 0


def _start_reports(home: Home, host: str, port: int | None) -> None:
    from disco_assets.reports import default_port
    from disco_pipeline.report_server import serve_beside

    try:
        listener = _listen(host, port or default_port(home), "--reports-port")
    except InputError as error:
        if port:
            raise
        print(f"Warning: {error} Until then, only new summaries will lead to their reports.", file=sys.stderr)
        listener = _listen(host, 0, "--reports-port")
    with listener:
        serve_beside(home, listener)
        name = socket.gethostname() if host == "0.0.0.0" else host
        if not os.environ.get("DISCO_REPORTS_URL"):
            os.environ["DISCO_REPORTS_URL"] = f"http://{name}:{listener.getsockname()[1]}"


def _listen(host: str, port: int, flag: str) -> socket.socket:
    try:
        return socket.create_server((host, port))
    except (OSError, OverflowError) as error:
        raise InputError(f"{host}:{port} cannot be used: {error}. Try another {flag}.") from None
