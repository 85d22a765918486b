"""One partition's nodes on a scheduler: made, saved, restored and closed."""

from __future__ import annotations

import math
import mmap
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any, NamedTuple, TypeVar

import msgspec

from disco_core.findings import Findings
from disco_core.kernel.compiled import compiler, is_compiling, is_marked
from disco_core.kernel.frames import CompiledHandler
from disco_core.kernel.output.metrics import Ledger
from disco_core.kernel.output.sampling import take_sample
from disco_core.kernel.scheduler import Scheduler
from disco_core.model.code.returned import FunctionFailed
from disco_core.model.isolation.offspring import leave
from disco_core.model.node import Node
from disco_core.model.params import parameters_of
from disco_core.replication.attributes import dump_attributes, load_attributes
from disco_core.replication.beacon import Beacon, busy_simproc, epoch_of
from disco_core.replication.checkpoints import Snapshot
from disco_core.replication.failures import explain, out_of_memory
from disco_core.replication.inputs import Inputs
from disco_core.replication.job import Job
from disco_core.replication.output.courses import metrics_of
from disco_core.replication.output.moments import values_at
from disco_core.replication.output.recorded import Part, read_part, write_parts
from disco_core.replication.output.sampling import Terms
from disco_core.replication.output.totals import Share, add_buckets, take_buckets
from disco_core.replication.result import Output, Timing
from disco_core.replication.rewinding import Start, can_be_rewound
from disco_core.scenario.partition.graph_loan import GraphLoan
from disco_core.scenario.partition.views import NodeViews
from disco_core.simpy.substitution import substitution
from disco_core.storage.blobs import BlobStore

T = TypeVar("T")
ParamsByClass = dict[type[Node], dict[str, Any]]

_RESERVE_BYTES = 16 << 20


@dataclass(frozen=True, slots=True)
class Host:
    """What every node knows of its replication."""

    seed: int
    repno: int
    views: NodeViews
    graph: GraphLoan


class Timeframe(NamedTuple):
    """Where a run ends, where 100 of its time buckets would, and when it is first sampled."""

    duration: float
    horizon: float
    next_sample: float = math.inf


class Simulation:
    """Call `initialize` or `restore`, run `scheduler`, then `finish`. Exceptions of the model pass through.

    `current_node` is the index of the node whose hook ran last, and so of the one that raised.
    """

    def __init__(
        self,
        job: Job,
        inputs: Inputs,
        partition: int,
        store: BlobStore,
        beacon: Beacon,
        timeframe: Timeframe | None = None,
    ) -> None:
        self._job, self._inputs, self._partition, self._store = job, inputs, partition, store
        layout = self._layout = inputs.partitioning.layout(partition)
        self.topology = inputs.partitioning.topology
        timeframe = timeframe or Timeframe(job.duration, job.bucket_horizon)
        self.ledger = Ledger(job.engine_warmup, timeframe.duration, job.percentiles, timeframe.horizon)
        self.ledger.next_sample = timeframe.next_sample
        self.scheduler = Scheduler(layout, self.ledger, beacon)
        self.parts: list[Part] = []
        self.nodes: dict[int, Node] = {}
        self.current_node = 0
        self._indices = layout.nodes
        self._host = Host(job.seed, job.number_of(job.repno), inputs.views, GraphLoan(inputs.scenario))
        self._earlier_events = 0
        self._pid = os.getpid()
        self._beacon, self._earlier_epoch = beacon, 0.0
        self._compiled: dict[int, CompiledHandler] = {}
        self._starts: list[Start] = []
        _reserve()

    @property
    def events(self) -> int:
        return self._earlier_events + self.scheduler.delivered

    @property
    def last_epoch(self) -> float:
        """Of the latest call, which may lie before a resume."""
        return max(self._earlier_epoch, epoch_of(self._beacon))

    @property
    def may_be_swept(self) -> bool:
        """Whether several nodes may be called in another order than that of their epochs."""
        return len(self._compiled) > 1

    def busy_node(self) -> tuple[str, float] | None:
        """The node whose code is running, and its epoch."""
        busy = busy_simproc(self._beacon)
        if busy is None:
            return None
        return self.topology.names(busy)[0], self.ledger.now

    def initialize(self, taken: ParamsByClass | None = None) -> None:
        """Makes this partition's nodes. Replications of one variant can share `taken`."""
        if taken is None:
            taken = params_by_class(self._job, self._inputs)
        for index in self._indices:
            node = self._create(index)
            params = self._inputs.model.params_for_node(taken[type(node)])
            self._hook(index, 0, "initialize", partial(node.initialize, **params))
            self._attach(index, 0)

    def mark_start(self) -> bool:
        """Call it after `initialize`. Returns whether `rewind` can then be used."""
        nodes = self.nodes.values()
        if not (self.ledger.is_blank and all(map(can_be_rewound, nodes))):
            return False
        self._starts = list(map(Start, nodes))
        return all(node.dlogger._mark_opening() for node in nodes)

    def rewind(self, job: Job) -> None:
        """Stands in for a new simulation and its `initialize`, for a job that differs only in its number."""
        self._job, self.parts = job, []
        self.scheduler.detach()
        self.ledger.rewind()
        self.scheduler = Scheduler(self._layout, self.ledger, self._beacon)
        self._host = Host(job.seed, job.repno, self._host.views, self._host.graph)
        for (index, node), start in zip(self.nodes.items(), self._starts, strict=True):
            start.put_back()
            node._rewind(self.scheduler, self._host)
            handler = self._compiled.get(index)
            if handler:
                handler.rewind()
            self.scheduler.attach(index, handler or node.on_events)

    def restore(self, snapshots: Iterable[Snapshot]) -> None:
        """Takes this partition's nodes from a checkpoint. Partition 0 also takes over the totals."""
        wanted = {self.topology.nodes[index]: index for index in self._indices}
        for snapshot in snapshots:
            for name in snapshot.nodes.keys() & wanted.keys():
                index, (engine_state, attributes) = wanted.pop(name), snapshot.nodes[name]
                node = self._create(index)
                self._hook(index, snapshot.epoch, "a resume", partial(load_attributes, node, attributes))
                self._attach(index, snapshot.epoch)
                node._restore_engine_state(msgspec.msgpack.decode(engine_state))
            if self._partition == 0:
                self._earlier_events += snapshot.events
                last_epoch = snapshot.last_epoch
                if last_epoch is None:
                    last_epoch = snapshot.epoch
                self._earlier_epoch = max(self._earlier_epoch, last_epoch)
                add_buckets(self.ledger, snapshot.buckets)
                self.parts += snapshot.parts
                self.ledger.ahead += snapshot.ahead
                self.ledger.is_duration_read |= snapshot.is_duration_read
        if wanted:
            raise LookupError(f'It lacks the node "{min(wanted)}".')
        self.nodes = dict(sorted(self.nodes.items()))
        for part in self.parts:
            read_part(self._store, part)

    def run(self, until: float) -> None:
        """Makes every call before `until`, where no other partition has a say.

        Before and after, the attributes of compiled nodes can be read and set like any others.
        """
        for index in list(self._compiled):
            self._attach(index, self.ledger.now)
        try:
            # In slices, so that Ctrl-C is heard between compiled handlers.
            while self.scheduler.run(until, budget_s=0.1):
                if self.ledger.rows.is_full:
                    self.write_rows()
        finally:
            self._publish()

    def publish_node(self, index: int) -> None:
        """Between two calls, brings the attributes of a compiled node up to date."""
        if index in self._compiled:
            self._compiled[index].publish()

    def attributes(self, epoch: float) -> dict[int, bytes]:
        """Each node's attributes, pickled. Raises ModelError for one that cannot be saved."""
        self._publish()
        self._host.graph.require_unchanged()
        return {
            index: self._hook(index, epoch, "its attributes", partial(dump_attributes, node))
            for index, node in self.nodes.items()
        }

    def snapshot(self, epoch: float) -> Snapshot:
        """Every event sent to this partition must have arrived."""
        attributes = self.attributes(epoch)
        nodes = {
            node.name: (msgspec.Raw(msgspec.msgpack.encode(node._engine_state())), attributes[index])
            for index, node in self.nodes.items()
        }
        self.write_rows()
        ledger = self.ledger
        totals = self.events, take_buckets(ledger), self.parts, self.last_epoch
        return Snapshot(epoch, nodes, *totals, ahead=ledger.ahead, is_duration_read=ledger.is_duration_read)

    def sample(self, next_sample: float) -> Terms:
        """This partition's share of the sample that is due. Every call before it must have been made."""
        terms = take_sample(self.ledger, [node.dlogger for node in self.nodes.values()])
        self.ledger.next_sample = next_sample
        return terms

    @property
    def has_looked_ahead(self) -> bool:
        """Whether a run that ended at the last sample might have gone otherwise, had that been known."""
        return self.ledger.is_duration_read or bool(self.ledger.ahead)

    def write_rows(self, *, durable: bool = True) -> None:
        """A part is durable if a checkpoint may come to rely on it."""
        rows, names = self.ledger.rows, self.topology.nodes
        if not rows.is_empty:
            self.parts += write_parts(self._store, self._job.fingerprint, rows, names, durable=durable)

    def finish(self, timing: Timing, *, with_buckets: bool = True) -> Output:
        """Ends the run. A worker that assembles the result by itself can leave the buckets in its ledger."""
        self._publish()
        shares: dict[str, list[Share]] = {}
        warnings: list[str] = []
        infeasible: list[str] = []
        for index, node in self.nodes.items():
            node._reach_end()
            said = self._hook(index, self.ledger.duration, "finalize", node.finalize)
            if isinstance(said, list) and said:
                findings = Findings.of(each for each in said if isinstance(each, str))
                warnings += findings.warnings
                infeasible += findings.infeasible
            node.dlogger._close(shares)
        self._host.graph.require_unchanged()
        substitution.require_no_objection()
        self.write_rows(durable=False)
        buckets = {}
        if with_buckets:
            buckets = take_buckets(self.ledger)
        return Output(
            self.events,
            shares,
            buckets,
            self.parts,
            timing,
            self.last_epoch,
            self.scheduler.next_due == math.inf,
            self.ledger.horizon,
            warnings=warnings,
            infeasible=infeasible,
            has_steady_state=all(node.has_steady_state for node in self.nodes.values()),
            courses=metrics_of(getattr(self.nodes.get(0), "_function_courses", {})),
            at_moments=values_at(getattr(self.nodes.get(0), "called", None), self._job.moments),
        )

    def explain(self, error: BaseException, node: int | None = None) -> str:
        """The text for an error of the model. `node` is the index of the one that was running, if any was."""
        if os.getpid() != self._pid:
            if isinstance(error, FunctionFailed):
                leave(error.__cause__)
            leave(error)
        if not isinstance(error, MemoryError):
            return explain(error)
        _reserve.cache_clear()
        name = None
        if node is not None:
            name = self.topology.nodes[node]
        return out_of_memory(error, name, self.nodes.values())

    def close(self) -> None:
        """Frees the nodes now: the garbage collector cannot see how much they hold."""
        self.scheduler.detach()
        self._compiled.clear()
        for node in self.nodes.values():
            vars(node).clear()
        self.nodes, self._starts = {}, []

    @cached_property
    def _is_compiling(self) -> bool:
        return is_compiling()

    def _create(self, index: int) -> Node:
        kind = self._inputs.model.node_classes[self._inputs.partitioning.node_types[index]]
        node = self.nodes[index] = self._hook(index, 0, "__init__", kind)
        # The dict that Python made shares its keys, and then reading an attribute takes the slow way.
        object.__setattr__(node, "__dict__", {**vars(node)})
        node._bind(self.scheduler, index, self._host)
        return node

    def _attach(self, index: int, epoch: float) -> None:
        node = self.nodes[index]
        handler = node.on_events
        if is_marked(node) and self._is_compiling:
            handler = self._hook(index, epoch, "on_events", lambda: compiler()(node))
        self.scheduler.attach(index, handler)
        self._compiled.pop(index, None)
        if isinstance(handler, CompiledHandler):
            self._compiled[index] = handler

    def _publish(self) -> None:
        for handler in self._compiled.values():
            handler.publish()

    def _hook(self, index: int, epoch: float, name: str, hook: Callable[[], T]) -> T:
        self.current_node = index
        return self.scheduler.run_hook(index, epoch, name, hook)


@cache
def _reserve() -> mmap.mmap:
    """Never touched, so it costs only address space. Under a cap, dropping it makes room to report in."""
    return mmap.mmap(-1, _RESERVE_BYTES, mmap.MAP_PRIVATE)


def params_by_class(job: Job, inputs: Inputs) -> ParamsByClass:
    """The job's params that each class's `initialize` takes."""
    given = inputs.params_of(job)
    return {kind: _params_of(kind, given) for kind in inputs.model.node_classes.values()}


def _params_of(kind: type[Node], given: dict[str, Any]) -> dict[str, Any]:
    named = {each.name: each for each in parameters_of(kind.initialize)}
    takes_all = any(parameter.kind is parameter.VAR_KEYWORD for parameter in named.values())
    return {name: value for name, value in given.items() if takes_all or name in named}
