"""`disco server`, and `disco cluster …` to look at a cluster and steer it."""

from __future__ import annotations

import argparse
import logging
import sys
from collections import Counter
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from disco_core.errors import InputError
from disco_core.study.wording.phrases import counted
from disco_pipeline.cli import main
from disco_pipeline.cli.options import Subparsers, add_command, add_home_option, count

if TYPE_CHECKING:
    from disco_core.cluster.client import Client

_REQUESTS = {
    "pause": ("stop replications at a checkpoint, and free their workers", "Paused"),
    "resume": ("queue paused replications again", "Resumed"),
    "cancel": ("end queued, running and paused replications at once", "Canceled"),
    "forget": ("delete the records of replications that are neither queued nor running", "Forgot"),
}


def server_main() -> int:
    """The command `disco-server`."""
    return main(["server", *sys.argv[1:]])


def add_commands(subparsers: Subparsers) -> None:
    parser = _add(
        subparsers, "server", "serve a cluster with this machine's cores", "disco server --workers 4"
    )
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--workers", type=count, metavar="N", help="how many (default: one less than the CPUs)")
    size.add_argument("--ports", type=_port, nargs="+", metavar="PORT", help="one worker on each of these")
    parser.add_argument(
        "--bind-host", metavar="HOST", help="the address at which other servers reach this one"
    )
    parser.add_argument(
        "--grace-s", type=float, metavar="S", help="seconds to checkpoint and stop (default: 20)"
    )
    parser.add_argument("--no-orchestrator", action="store_true", help="never lead the cluster")
    parser.add_argument(
        "--insecure",
        action="store_true",
        help="serve off loopback with no token or TLS, or an open ZooKeeper",
    )
    parser.set_defaults(handler=serve)

    summary = "look at a cluster, and steer it"
    cluster = subparsers.add_parser("cluster", help=summary, epilog="Example: disco cluster workers")
    commands = cluster.add_subparsers(title="commands", metavar="COMMAND", required=True)

    summary = "ask each worker for its epoch and what it waits for"
    _add(commands, "workers", summary, "disco cluster workers").set_defaults(handler=show_workers)

    parser = _add(commands, "list", "list the experiments, or one's replications", "disco cluster list bikes")
    parser.add_argument("target", nargs="?", metavar="NAME", help="an experiment's name, or a repid")
    parser.set_defaults(handler=show_work)

    summary = "queue an experiment's missing replications, and do not wait"
    parser = _add(commands, "submit", summary, "disco cluster submit experiment.yaml")
    parser.add_argument("experiment", type=Path, metavar="EXPERIMENT", help="the experiment file")
    parser.add_argument("--workers", type=count, metavar="N", help="workers in each replication")
    parser.add_argument("--replications", type=count, metavar="N", help="replications of each variant")
    add_home_option(parser)
    parser.set_defaults(handler=submit)

    for request, (summary, _) in _REQUESTS.items():
        parser = _add(commands, request, summary, f"disco cluster {request} bikes.lean.0007")
        parser.add_argument("target", metavar="NAME", help="an experiment's name, or a repid")
        parser.set_defaults(handler=steer, request=request)


def serve(args: argparse.Namespace) -> int:
    _require_extra()
    from disco_core.cluster.servers.orchestrator_process import LOG_FORMAT
    from disco_core.cluster.servers.server import Server
    from disco_core.cluster.settings import GrpcSettings, ServerSettings, ZooKeeperSettings
    from disco_core.replication.pool.limits import usable_cpus

    logging.basicConfig(level=logging.INFO, format=LOG_FORMAT)
    Server(
        ZooKeeperSettings.load(group=args.group),
        GrpcSettings.load(bind_host=args.bind_host),
        ServerSettings.load(grace_s=args.grace_s),
        args.ports or [0] * (args.workers or max(1, usable_cpus() - 1)),
        orchestrator=not args.no_orchestrator,
        insecure=args.insecure,
    ).start()
    return 0


def show_workers(args: argparse.Namespace) -> int:
    from disco_pipeline.cli.output import print_table

    with _connect(args) as client:
        workers = list(client.list_workers().values())
        print(f"Orchestrator: {client.get_active_orchestrator() or 'none'}")
        rows = []
        for worker, status in zip(workers, client.diagnose(w.address for w in workers), strict=True):
            held, work = worker.acknowledged, None
            if held and not worker.outcome:
                work = f"{held.repid}, partition {held.partition}"
            rows.append([worker.name, worker.address, worker.pid, worker.state.name, work, status])
    print_table(["worker", "address", "process", "state", "work", "status"], rows, text_columns=6)
    return 0


def show_work(args: argparse.Namespace) -> int:
    from disco_pipeline.cli.output import print_table

    rows: list[list[object]] = []
    with _connect(args) as client:
        if args.target is None:
            for name in client.list_experiments():
                statuses = Counter(record.status for record in client.store.replications(name).values())
                rows.append(
                    [name, ", ".join(f"{number} {status}" for status, number in sorted(statuses.items()))]
                )
            print_table(["experiment", "replications"], rows)
            return 0
        for repid, record in client.list_replications(args.target).items():
            workers = record.attempt and " ".join(each.worker for each in record.attempt.assignments)
            error = record.failure and record.failure.message.partition("\n")[0]
            rows.append([repid, record.status, record.progress and record.progress.epoch, workers, error])
    print_table(["replication", "status", "epoch", "workers", "error"], rows, text_columns=5)
    return 0


def submit(args: argparse.Namespace) -> int:
    with _connect(args) as client:
        queued = client.submit(
            args.experiment, home=args.home, workers=args.workers, replications=args.replications
        )
    print(f"Queued {counted(queued, 'replication')}. To collect the results: disco run --backend cluster …")
    return 0


def steer(args: argparse.Namespace) -> int:
    with _connect(args) as client:
        changed = getattr(client, args.request)(args.target)
    print(f"{_REQUESTS[args.request][1]} {counted(changed, 'replication')}.")
    return 0


def _add(subparsers: Subparsers, name: str, summary: str, example: str) -> argparse.ArgumentParser:
    parser = add_command(subparsers, name, summary, example, takes_home=False)
    parser.add_argument(
        "--group", help="which of ZooKeeper's clusters (default: DISCO_ZOOKEEPER__GROUP, or disco)"
    )
    return parser


def _connect(args: argparse.Namespace) -> Client:
    _require_extra()
    from disco_core.cluster.client import Client
    from disco_core.cluster.settings import ZooKeeperSettings

    return Client(ZooKeeperSettings.load(group=args.group))


def _require_extra() -> None:
    if not (find_spec("kazoo") and find_spec("grpc")):
        raise InputError(
            'A cluster needs kazoo and grpcio. Install them with: pip install "disco-pipeline[cluster]"'
        )


def _port(text: str) -> int:
    port = count(text)
    if port > 65535:
        raise argparse.ArgumentTypeError(f"{text} is not a port")
    return port
