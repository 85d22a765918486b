"""`disco trace` and `disco verify`: one replication, looked at call by call."""

from __future__ import annotations

import argparse
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from disco_core.errors import InputError, ModelError, suggestion
from disco_pipeline.cli.options import Subparsers, add_command

if TYPE_CHECKING:
    from disco_core.replication.audit import Call
    from disco_core.replication.inputs import Inputs
    from disco_core.replication.job import Job
    from disco_core.replication.progress import Notice, Progress
    from disco_core.study.home.home import Home


def add_commands(subparsers: Subparsers) -> None:
    trace = add_command(
        subparsers,
        "trace",
        "replay one replication in this process, and print its calls",
        "disco trace bikes.lean.0007 --node plant --from 10 --until 12",
    )
    trace.add_argument("--node", action="append", metavar="NAME", help="only this node; may be repeated")
    trace.add_argument("--from", dest="start", type=float, default=0, metavar="EPOCH", help="the first epoch")
    trace.add_argument(
        "--until", type=float, default=math.inf, metavar="EPOCH", help="stop before this epoch"
    )
    trace.set_defaults(handler=_trace)
    verify = add_command(
        subparsers,
        "verify",
        "check that a model gives one answer on one worker, on two, and across a resume",
        "disco verify experiment.yaml",
    )
    verify.add_argument("--until", type=float, default=math.inf, metavar="EPOCH", help="shorten the run")
    verify.set_defaults(handler=_verify)
    for parser in (trace, verify):
        parser.add_argument(
            "target", metavar="EXPERIMENT", help="an experiment file, or a repid that has run"
        )
        parser.add_argument("repid", nargs="?", metavar="REPID", help="of that file (default: its first)")


def _load(args: argparse.Namespace) -> tuple[Job, Inputs]:
    """The replication as the model's and the scenario's files now stand."""
    from msgspec.structs import replace

    from disco_core.replication.inputs import Inputs
    from disco_core.study.home.home import Home
    from disco_core.study.plan.definition import experiment_of
    from disco_core.study.plan.file import load_experiment
    from disco_core.study.plan.plan import load_plan
    from disco_core.study.plan.preflight import make_plan

    home = Home(args.home)
    if args.repid or Path(args.target).exists() or not args.target.rpartition(".")[2].isdecimal():
        experiment = load_experiment(args.target)
        repid = args.repid or experiment.repids(1)[0]
    else:
        experiment, repid = load_plan(home, experiment_of(args.target)).experiment, args.target
    variant, repno = experiment.parse(repid)
    job = make_plan(replace(experiment, workers=1), home).plan.job(variant.name, repno)
    return job, Inputs.load(home.blobs, job)


def _trace(args: argparse.Namespace) -> int:
    from bdb import BdbQuit

    from msgspec.structs import replace

    from disco_core.replication.audit import trace
    from disco_core.replication.failures import explain
    from disco_core.replication.variation import inputs_of
    from disco_core.study.home.home import Home

    job, inputs = _load(args)
    inputs = inputs_of(job, inputs, Home(args.home).blobs)
    known = inputs.partitioning.topology.nodes
    for name in set(args.node or ()) - set(known):
        raise InputError(f'There is no node "{name}".{suggestion(name, known)}')

    def show(call: Call) -> None:
        if not args.node or call.node in args.node:
            print(f"{call.epoch!r}  {call.node}  {call.simproc}")
            for epoch, node, simproc, data in call.events:
                print(f"    event from {node} {simproc} at {epoch!r}: {data!r}")
            for name, *details in call.actions:
                print(f"    {name} {', '.join(map(repr, details))}")

    if job.sampling and job.sampling.stop_when:
        job = replace(job, duration=_end_of(job, Home(args.home)))
    try:
        trace(job, inputs, args.start, args.until, show)
    except BrokenPipeError:
        raise
    except BdbQuit:
        return 0
    except Exception as error:
        raise ModelError(explain(error)) from None
    return 0


def _end_of(job: Job, home: Home) -> float:
    """Where `stop-when` ended the replication, if it has a result."""
    from disco_core.replication.output.sampling import ENDED_AT
    from disco_core.replication.store import BLOCK, ResultStore, series_of

    store = ResultStore(home.blobs)
    for place in sorted(store.places(series_of(job), job.repno // BLOCK), key=lambda place: place.run)[::-1]:
        if job.repno in place.repnos:
            return store.read(place.result_key(job.repno)).metrics[ENDED_AT].value
    print("This replication has no result yet, so the trace does not end at stop-when.", file=sys.stderr)
    return job.duration


class _Warnings:
    def update(self, progress: Progress) -> None:
        pass

    def event(self, notice: Notice) -> None:
        if notice.kind in ("warning", "stall", "simpy"):
            print(notice.message, file=sys.stderr)


def _verify(args: argparse.Namespace) -> int:
    from msgspec.structs import replace

    from disco_core.replication.pool.verification import verify
    from disco_core.study.home.home import Home

    if not args.until > 0:
        raise InputError(f"--until is {args.until}; it must be above 0.")
    job, inputs = _load(args)
    if args.until < job.duration:
        job = replace(job, duration=args.until, warmup=0)
    status = 0
    for way, difference in verify(job, inputs.model, inputs.scenario, _Warnings(), Home(args.home).blobs):
        print(f"{way}: {difference or 'the same'}", flush=True)
        status |= bool(difference)
    if status:
        print("Look there for chance that is not disco's, the clock, a set's order, or a shared global.")
    return status
