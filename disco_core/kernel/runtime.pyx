# cython: embedsignature=True, embedsignature.format=clinic
"""The engine's side of a node: its actions, its context, its random numbers and its output."""

import numpy as np

from disco_core.errors import ModelError, suggestion
from disco_core.kernel.saving import restore_simprocs, save_simprocs
from disco_core.kernel.streams import entropy

from disco_core.kernel.logger cimport DataLogger
from disco_core.kernel.scheduler cimport Scheduler, SimProc
from disco_core.kernel.streams cimport Stream, Streams, lead_of


cdef class NodeRuntime:
    """The base of `Node`. It is compiled so that an action costs no Python frame.

    `name` is the node's name, and `dlogger` its `DataLogger`. None of this can be used in `__init__`.
    """

    def _bind(self, Scheduler scheduler, int index, host):
        """`host` has the replication's `seed` and `repno`, and what `Node` shows of the scenario."""
        self._scheduler, self._index, self._host = scheduler, index, host
        self.name = scheduler.node_names[index]
        self.dlogger = DataLogger(scheduler.ledger, self.name, index)
        self._streams = {}

    def _rewind(self, Scheduler scheduler, host):
        """Binds it to another replication. Its streams and its logger stay where compiled code finds them."""
        cdef str lead = lead_of(host.seed, host.repno)
        cdef Stream stream
        self._scheduler, self._host = scheduler, host
        self._rng, self._has_taken_seed = None, False
        for stream in self._streams.values():
            stream.start(lead)
        self.dlogger.rewind()

    cdef Scheduler scheduler(self):
        if self._scheduler is None:
            raise ModelError("a node cannot use the engine in __init__. Move that code to initialize.")
        return self._scheduler

    def send_event(self, target_node, target_simproc, double epoch, data, headers=None):
        """Sends a copy of `data`, and of the dict `headers`, to a successor, to arrive at `epoch`.

        "self" names this node. `epoch` is now or later. Along an edge of a cyclic layer it is at least
        the `min-delay` ahead, and now means the next float. A payload holds None, bools, numbers, text,
        bytes, tuples, lists, dicts, NumPy arrays and scalars, and the model's own dataclasses, named
        tuples and enums.

        Raises ModelError outside `on_events`, for a target that is no successor of the active simproc,
        for any other payload, and for an epoch that is NaN, too early, or before an advance promise.
        """
        cdef Scheduler scheduler = self.scheduler()
        scheduler.send(scheduler.link_to(self._index, target_node, target_simproc), epoch, data, headers)

    def wakeup(self, double epoch, bint hard=False):
        """Calls the active simproc again at `epoch`. The current epoch means the next float.

        Wakeups add up, and none can be withdrawn. While the earliest one is `hard`, events wait for it.
        Raises ModelError outside `on_events`, for NaN or the past, and for a simproc that is stuck: one
        that asks for the current epoch 100,000 calls in a row.
        """
        cdef Scheduler scheduler = self.scheduler()
        if scheduler.active == NULL or scheduler.active.node != self._index:
            raise ModelError("a node can set a wakeup only inside its own on_events, first called at 0.")
        scheduler.wake(epoch, hard)

    def advance_promise(self, target_node, target_simproc, double epoch):
        """Promises a successor no further event before `epoch`, so that its worker can run ahead.

        It changes no result, and an earlier promise that reaches further stands. Raises ModelError
        outside `on_events`, for a target that is no successor of the active simproc, and for NaN or the
        past.
        """
        cdef Scheduler scheduler = self.scheduler()
        scheduler.promise(scheduler.link_to(self._index, target_node, target_simproc), epoch)

    @property
    def epoch(self):
        """The simulated time: 0 in `initialize`, and the duration in `finalize`."""
        return self.scheduler().ledger.now

    @property
    def warmup(self):
        """The epoch at which metrics start to count. Recorded rows are kept from epoch 0."""
        return self.scheduler().ledger.warmup

    @property
    def duration(self):
        """The epoch at which the run ends. `on_events` is called only before it.

        With `stop-when` it is the cap. A replication that has read it before `finalize`, and then stops
        early, is run once more with that end as its duration.
        """
        self.scheduler().ledger.is_duration_read = True
        return self.scheduler().ledger.duration

    @property
    def active_simproc_number(self):
        """The layer of the simproc being called, counted from 0, or None outside `on_events`."""
        cdef SimProc* active = self.scheduler().active
        return None if active == NULL else active.layer

    @property
    def active_simproc_name(self):
        """The name of the simproc being called, or None outside `on_events`."""
        cdef SimProc* active = self.scheduler().active
        return None if active == NULL else self._scheduler.simproc_names[active.layer]

    cdef int layer(self, simproc) except -1:
        cdef int layer = self.scheduler().layer_of(simproc)
        if layer < 0:
            hint = suggestion(str(simproc), self._scheduler.simproc_names)
            raise ModelError(f'model.yml has no simproc "{simproc}".{hint}')
        return layer

    def successors(self, simproc):
        """The sorted (node, simproc) pairs that this node's `simproc` may send to, as a new list.

        A self-relation is sorted in among the edges, so take their data from `edge_column`. Raises
        ModelError if the model has no such simproc.
        """
        cdef int layer = self.layer(simproc), at
        cdef SimProc* source = self._scheduler.simproc_of(self._index, layer)
        return [self._scheduler.names_of(&source.links[at]) for at in range(source.link_count)]

    def predecessors(self, simproc):
        """The sorted (node, simproc) pairs that may send to this node's `simproc`.

        Raises ModelError if the model has no such simproc.
        """
        cdef Py_ssize_t first_id = self.layer(simproc) * len(self._scheduler.node_names)
        return self._scheduler.topology.predecessors(first_id + self._index)

    @property
    def _number(self):
        return self._index

    @property
    def seed(self):
        """A 63-bit integer that depends on the experiment's seed, the replication's number and this node."""
        self._has_taken_seed = True
        return int.from_bytes(entropy("seed", self._host.seed, self._host.repno, self.name)[:8], "little") >> 1

    @property
    def rng(self):
        """This node's NumPy generator, for arrays of draws. Checkpoints save its state.

        Its numbers depend only on the seed, the replication's number and the node's name.
        """
        if self._rng is None:
            self._rng = np.random.Generator(np.random.PCG64(self._rng_seed()))
        return self._rng

    def _rng_seed(self):
        return int.from_bytes(entropy("rng", self._host.seed, self._host.repno, self.name), "little")

    def _has_used_chance(self):
        """Whether anything that it holds may differ from replication to replication, but for its streams."""
        return self._has_taken_seed or self._rng is not None or self._has_drawn()

    def _has_drawn(self):
        """Whether a number has been drawn from one of its streams or from its `rng`."""
        cdef Stream stream
        for stream in self._streams.values():
            if stream._state != Stream(self._host.seed, self._host.repno, stream.name, stream.key)._state:
                return True
        if self._rng is None:
            return False
        bits = self._rng.bit_generator
        return bits.seed_seq.n_children_spawned > 0 or bits.state != np.random.PCG64(bits.seed_seq).state

    def stream(self, name, key=None):
        """The random `Stream` of this name and key. For a sequence of keys, `Streams`, with one for each.

        The key defaults to the node's name. The numbers depend only on the seed, the replication's
        number, the name and the key, so variants share them. Asking again gives the same stream,
        continuing. Raises ModelError unless the name and each key are text.
        """
        if key is None or isinstance(key, str) or not hasattr(key, "__len__"):
            return self.open_stream(name, key)
        return Streams(str(name), [self.open_stream(name, one) for one in key])

    cdef Stream open_stream(self, name, key):
        if key is None and (found := self._streams.get(name)) is not None:
            return found
        key = self.name if key is None else key
        if not (isinstance(name, str) and isinstance(key, str)):
            raise ModelError(f"a stream's name and key must be text, not {name!r} and {key!r}.")
        slot = name if key == self.name else (name, key)
        if slot not in self._streams:
            self._streams[slot] = Stream(self._host.seed, self._host.repno, str(name), str(key))
        return self._streams[slot]

    def _engine_state(self):
        """Plain data from which `_restore_engine_state` continues."""
        cdef Stream stream
        rng = None
        if self._rng is not None:
            state, spawned = self._rng.bit_generator.state, self._rng.bit_generator.seed_seq.n_children_spawned
            rng = hex(state["state"]["state"]), state["has_uint32"], state["uinteger"], spawned
        streams = [(stream.name, stream.key, stream._state) for stream in self._streams.values()]
        return save_simprocs(self._scheduler, self._index), self.dlogger._state(), streams, rng

    def _restore_engine_state(self, saved):
        simprocs, metrics, streams, rng = saved
        restore_simprocs(self._scheduler, self._index, simprocs)
        self.dlogger._restore(metrics)
        for name, key, words in streams:
            self.open_stream(name, key)._state = words
        if rng is not None:
            state = self.rng.bit_generator.state
            state["state"]["state"], state["has_uint32"], state["uinteger"] = int(rng[0], 16), rng[1], rng[2]
            self.rng.bit_generator.state = state
            self.rng.bit_generator.seed_seq.spawn(rng[3])

    def _owns_rng(self, generator):
        return generator is self._rng
