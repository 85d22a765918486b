"""The loop: call the simproc that is due first, with its events. One scheduler runs a worker's nodes."""

from disco_core.errors import ModelError
from disco_core.kernel.refusals import address_text, blame, not_a_successor, too_early

cimport cython
from cpython.list cimport PyList_New, PyList_SET_ITEM
from cpython.ref cimport Py_INCREF
from libc.math cimport INFINITY, nextafter
from libc.stdint cimport INT64_MAX
from libc.stdlib cimport calloc, free
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec

from disco_core.kernel.events cimport box, data_of, open_event, pack_scalar, read_event, release, write_event
from disco_core.kernel.frames cimport CALL, CompiledHandler, run_frame
from disco_core.kernel.payloads cimport copy_value
from disco_core.kernel.queues cimport (
    BOXED, Entry, bring_forward, drop, due_of, free_queue, grow, note_due, open_slot, push, replay, reschedule
)
from disco_core.kernel.sweeps cimport measure, reach

cdef extern from *:
    """
    /* Without the asm, GCC drops a function that only prefetches. */
    static inline void prefetch(const void* address) { __builtin_prefetch(address); __asm__ volatile(""); }
    """
    void prefetch(const void* address) noexcept

cdef enum:
    FULL_OUTBOX_BYTES = 1 << 20
    STUCK_AFTER_CREEPS = 100_000
    FEW_LINKS = 16
    CACHE_LINE = 64

cdef double LONGEST_SWEEP_S = 0.25

TRIAL_STRETCH = 0
"""Tests set this, to have nodes of any kind and speed swept in stretches of so many calls."""


cdef inline double clock_s() noexcept:
    cdef timespec now
    clock_gettime(CLOCK_MONOTONIC, &now)
    return now.tv_sec + 1e-9 * now.tv_nsec


cdef inline void warm(SimProc* simproc) noexcept:
    """Asks at once for the cache lines that a call reads first. A large network would miss each in turn."""
    cdef int line
    if simproc.events.run != NULL:  # An address that is not mapped costs a walk of the page tables each time.
        prefetch(simproc.events.run + simproc.events.start)
    if simproc.frame != NULL:
        for line in range(3):
            prefetch(<char*>simproc.frame + line * CACHE_LINE)
    for line in range(4):
        prefetch(<char*>simproc.links + line * CACHE_LINE)
    for line in range(2):
        prefetch(<char*>simproc.addresses + line * CACHE_LINE)


@cython.final
@cython.no_gc_clear
cdef class Scheduler:
    """Holds the simprocs of a `Layout`, for one replication.

    If set, `observer` is called after each handler with (node index, layer, events).
    """

    def __init__(self, layout, Ledger ledger, unsigned char[::1] beacon):
        self.topology, self.ledger = layout.topology, ledger
        self.node_names, self.simproc_names = layout.node_names, layout.simproc_names
        self.node_index, self.ids, self.places = layout.node_index, layout.ids, layout.places
        self.handlers, self.pairs = [None] * len(self.node_names), [None] * len(self.places)
        self.outboxes = [bytearray() for _ in range(layout.partition_count)]
        assert len(beacon) >= sizeof(Beacon)
        self.beacon_memory, self.beacon = beacon, <Beacon*>&beacon[0]
        self.beacon[0] = Beacon(0, -1, -1, -1)

        self.calendar.width = 1 << (len(self.ids) - 1).bit_length()
        self.calendar.entries = <Entry*>allocate(2 * self.calendar.width, sizeof(Entry))
        self.simprocs = <SimProc*>allocate(len(self.ids), sizeof(SimProc))
        self.links = <Link*>allocate(layout.link_count, sizeof(Link))
        self.addresses = <Address*>allocate(layout.link_count, sizeof(Address))
        self.simproc_count, self.layer_count = len(self.ids), len(self.simproc_names)
        self.sweep_end = INFINITY
        self.tempo.nodes, self.tempo.since = self.simproc_count // self.layer_count, INFINITY
        self.tempo.stretch = TRIAL_STRETCH or 4096 + 2 * self.tempo.nodes
        self.tempo.slow_s = 2e-6
        if TRIAL_STRETCH:
            self.tempo.slow_s = INFINITY
        lay_out(self, layout)

    def __dealloc__(self):
        for place in range(self.simproc_count):
            clear(&self.simprocs[place])
            free_queue(&self.simprocs[place].events)
            free_queue(&self.simprocs[place].wakeups)
        free(self.simprocs)
        free(self.links)
        free(self.addresses)
        free(self.inbox)
        free(self.held)
        free(self.calendar.entries)

    def attach(self, int node, handler):
        """Gives a node its `on_events`, and the first time each of its simprocs a hard wakeup at 0."""
        cdef Pending wakeup = wakeup_at(0, True, 0)
        cdef SimProc* simproc
        for layer in range(len(self.simproc_names)):
            simproc = self.simproc_of(node, layer)
            simproc.handler = <PyObject*>handler
            simproc.frame = NULL
            if type(handler) is CompiledHandler:
                simproc.frame = (<CompiledHandler>handler).frame
            if self.handlers[node] is None:
                push(&simproc.wakeups, &wakeup)
                bring_forward(&self.calendar, simproc - self.simprocs, 0)
        # Python nodes stay in order of time, since people print from them, and let them share objects.
        if self.handlers[node] is None and type(handler) is not CompiledHandler:
            self.python_nodes += 1
        self.handlers[node] = handler

    def detach(self):
        """Lets go of the nodes. No call is due after this."""
        self.calendar.entries[1].due.real = INFINITY
        self.handlers = self.observer = None

    def run_hook(self, int node, double epoch, str name, hook):
        """Calls `hook()` for a node, outside the loop."""
        self.ledger.now, self.beacon.busy = epoch, node
        try:
            return hook()
        except (Exception, SystemExit) as error:
            blame(error, self.node_names[node], f"in {name}")
            raise
        finally:
            self.beacon.busy = -1

    @property
    def next_due(self):
        """The epoch of the next call."""
        return next_call(self).epoch

    cpdef int64_t run(
        self, double until, int64_t until_place=0, int64_t max_calls=-1, double budget_s=INFINITY
    ) except -1:
        """Makes the calls that come before (until, until_place), and returns how many it made.

        Returns early when a limit is reached, or when rows or outgoing events pile up. The ledger is
        then at the latest call so far. After an exception, `next_call` is the one that raised it.
        """
        cdef Position failed
        if max_calls < 0:
            max_calls = INT64_MAX
        try:
            return self.advance(Position(until, until_place), max_calls, budget_s)
        except (Exception, SystemExit) as error:
            failure, failed = error, Position(self.ledger.now, self.active - self.simprocs)
            when = f'simproc "{self.simproc_names[self.active.layer]}", epoch {self.ledger.now!r}'
            blame(error, self.node_names[self.active.node], when)
        finally:
            self.empty_inbox()
            self.active, self.beacon.busy = NULL, -1
            self.end_sweep()
        self.lookahead = 0
        while self.run(failed.epoch, failed.place):  # Nodes that a sweep had not reached may fail earlier.
            pass
        raise failure

    cdef int64_t advance(self, Position end, int64_t most, double budget_s) except -1:
        """Makes calls a stretch at a time: in a sweep where that pays, and otherwise in order."""
        cdef int64_t calls = 0, made, visits
        cdef double now_s = clock_s(), deadline = now_s + budget_s, began_s, start, span
        cdef bint may_sweep = self.observer is None and (self.python_nodes == 0 or TRIAL_STRETCH)
        self.ledger.backlog = False
        while precedes(next_call(self), end) and not self.ledger.backlog:
            start, began_s = next_call(self).epoch, now_s
            span = 0
            if may_sweep:
                span = reach(&self.tempo, min(self.lookahead, end.epoch - start))
            if start < start + span < INFINITY:
                made = self.sweep(min(start + span, end.epoch), min(most - calls, 8 * self.tempo.stretch))
                visits = self.tempo.nodes
            else:
                made, visits = self.call_in_order(end, min(most - calls, self.tempo.stretch), deadline), 0
            calls, now_s = calls + made, clock_s()
            measure(&self.tempo, made, visits, now_s - began_s, min(next_call(self).epoch, self.latest))
            self.ledger.now = self.beacon.epoch = self.latest
            if calls == most or now_s > deadline:
                break
        return calls

    cdef int64_t call_in_order(self, Position end, int64_t most, double deadline) except -1:
        cdef int64_t calls = 0, look_at = 1, place
        while calls < most and precedes(next_call(self), end) and not self.ledger.backlog:
            place = next_call(self).place
            warm(&self.simprocs[place])
            reschedule(&self.calendar, place, self.call_due(place))
            calls += 1
            if calls == look_at:  # Reading the clock after every call would slow fast handlers.
                if clock_s() > deadline:
                    break
                look_at += min(calls, 64)
        return calls

    cdef int64_t sweep(self, double until, int64_t most) except -1:
        """Makes the calls before `until` node by node, as if each node had a worker of its own.

        `until` lies within the lookahead, so no node gets an event for that time from one after it.
        """
        cdef int64_t calls = 0, node = 0, place
        cdef double deadline = clock_s() + LONGEST_SWEEP_S
        self.sweep_end = until
        while node < self.tempo.nodes and calls < most:
            place = self.first_due(node)
            if due_of(&self.calendar, place) >= until:
                node += 1
                warm(&self.simprocs[min(node + 2, self.tempo.nodes)])
                continue
            note_due(&self.calendar, place, self.call_due(place))
            calls += 1
            if calls % 256 == 0 and clock_s() > deadline:
                break
        self.end_sweep()
        return calls

    cdef int end_sweep(self) except -1:
        """Delivers the events that lie beyond it. In one pass, their queues can be fetched ahead."""
        cdef int32_t at, count = self.held_count
        cdef EventQueue* queue
        if self.sweep_end == INFINITY:
            return 0
        self.held_count = 0
        for at in range(count):
            prefetch(&self.simprocs[self.held[min(at + 16, count - 1)].serial])
            queue = &self.simprocs[self.held[min(at + 8, count - 1)].serial].events
            prefetch(queue.run + queue.end - 1)
            prefetch(queue.run + queue.end)
            self.enqueue(self.held[at].serial, self.held[at].epoch, self.held[at].sender, &self.held[at])
        self.sweep_end = INFINITY
        replay(&self.calendar)
        return 0

    cdef inline int64_t first_due(self, int64_t place) noexcept:
        """Of the node that has `place` in the first layer, the simproc that is due first."""
        cdef int64_t layer, other, node = self.simprocs[place].node
        for layer in range(1, self.layer_count):
            other = self.simproc_of(node, layer) - self.simprocs
            if due_of(&self.calendar, other) < due_of(&self.calendar, place):
                place = other
        return place

    cdef inline double call_due(self, int64_t place) except -1:
        """Makes a simproc's next call, and returns when the one after it is due."""
        cdef SimProc* simproc = &self.simprocs[place]
        self.active, self.beacon.busy = simproc, simproc.id
        self.ledger.now = self.beacon.epoch = due_of(&self.calendar, place)
        self.latest = max(self.latest, self.ledger.now)
        self.collect(simproc)
        if self.observer is None:
            self.call(simproc)
        else:
            self.call_observed(simproc)
        self.empty_inbox()
        return due(simproc)

    cdef inline int collect(self, SimProc* simproc) except -1:
        """Drops the wakeups that are due, and moves the events that are due to the inbox."""
        cdef double now = self.ledger.now
        cdef Pending* pending = first(&simproc.wakeups)
        while pending != NULL and pending.epoch <= now:
            drop(&simproc.wakeups, pending)
            pending = first(&simproc.wakeups)
        if now == 0 and pending == NULL:  # Many simprocs never have a wakeup after their first.
            free_queue(&simproc.wakeups)
        pending = first(&simproc.events)
        while pending != NULL and pending.epoch <= now:
            if self.inbox_count == self.inbox_room:
                grow(&self.inbox, &self.inbox_room)
            self.inbox[self.inbox_count] = pending[0]
            self.inbox_count += 1
            drop(&simproc.events, pending)
            pending = first(&simproc.events)
        if simproc.events.start == simproc.events.end:
            simproc.events.start = simproc.events.end = 0
        self.delivered += self.inbox_count
        return 0

    cdef inline int call(self, SimProc* simproc) except -1:
        cdef Frame* frame = simproc.frame
        if frame == NULL:
            (<object>simproc.handler)(self.simproc_names[simproc.layer], self.open_inbox())
            return 0
        frame.scheduler, frame.epoch = <void*>self, self.ledger.now
        frame.simproc, frame.layer = <PyObject*>self.simproc_names[simproc.layer], simproc.layer
        frame.events, frame.event_count = self.inbox, self.inbox_count
        return run_frame(frame, CALL, NULL)

    cdef int call_observed(self, SimProc* simproc) except -1:
        received = [(e.epoch, e.sender_node, e.sender_simproc, copy_value(e.data)) for e in self.open_inbox()]
        try:
            return self.call(simproc)
        finally:
            self.observer(simproc.node, simproc.layer, received)

    cdef list open_inbox(self):
        cdef list events = PyList_New(self.inbox_count)
        cdef int32_t at
        for at in range(self.inbox_count):
            event = open_event(&self.inbox[at], self.node_names, self.simproc_names)
            Py_INCREF(event)
            PyList_SET_ITEM(events, at, event)
        return events

    cdef inline void empty_inbox(self) noexcept:
        while self.inbox_count:
            self.inbox_count -= 1
            release(&self.inbox[self.inbox_count])

    cdef SimProc* simproc_of(self, int node, int layer) noexcept:
        return &self.simprocs[self.places[layer * len(self.node_names) + node]]

    cdef tuple names_of(self, Link* link):
        cdef Py_ssize_t target = link.layer * len(self.node_names) + link.node
        if self.pairs[target] is None:
            self.pairs[target] = self.node_names[link.node], self.simproc_names[link.layer]
        return <tuple>self.pairs[target]

    cdef int layer_of(self, object simproc) except -2:
        """-1 if the model has no such simproc."""
        cdef int layer
        for layer in range(len(self.simproc_names)):
            if self.simproc_names[layer] is simproc or self.simproc_names[layer] == simproc:
                return layer
        return -1

    cdef Link* link_to(self, int node, object target_node, object target_simproc) except NULL:
        """The link from the active simproc, which must be one of `node`'s."""
        cdef int target, layer, count, half, at, found = -1
        cdef Address* address
        cdef Link* link
        cdef Link* end
        if self.active == NULL or self.active.node != node:
            raise ModelError("a node can send and promise only inside its own on_events.")
        # Names are nearly always the interned ones. No branch depends on which link it is.
        for at in range(self.active.link_count if self.active.link_count <= FEW_LINKS else 0):
            found = at if self.active.addresses[at].node == <PyObject*>target_node else found
        address = &self.active.addresses[found]
        if found >= 0 and address.simproc == <PyObject*>target_simproc:
            return &self.active.links[found]
        index = self.node_index.get(target_node)
        target = -1
        if index is not None:
            target = index
        elif target_node == "self":
            target = node
        layer = self.layer_of(target_simproc)
        link, count = self.active.links, self.active.link_count
        end = link + count
        while count > 1:
            half = count >> 1
            link += half * (link[half - 1].node < target)
            count -= half
        while link < end and link.node == target:
            if link.layer == layer:
                return link
            link += 1
        raise not_a_successor((target_node, target_simproc), successors_of(self, self.active))

    cdef inline double future(self, double epoch) except -1:
        """Moves the current epoch to the next float, as a tiny delay may have been lost in rounding."""
        cdef SimProc* simproc = self.active
        cdef double now = self.ledger.now
        if epoch > now:
            return epoch
        if now != simproc.crept_at:
            simproc.creeps += 1
            if now - simproc.crept_at > 1e-10 * now + 1e-300:
                simproc.creeps = 0
            simproc.crept_at = now
        if simproc.creeps >= STUCK_AFTER_CREEPS:
            raise ModelError(
                f"it is stuck: {STUCK_AFTER_CREEPS:,} calls in a row asked for the current epoch where "
                "the future is required. Add a positive delay."
            )
        return nextafter(now, INFINITY)

    cdef double checked_epoch(self, Link* link, double epoch) except -1:
        """The epoch at which an event along this link arrives."""
        if not epoch >= self.ledger.now + link.min_delay:
            raise too_early(f"an event for {target_of(self, link)}", epoch, self.ledger.now, link.min_delay)
        if link.strict:
            epoch = self.future(epoch)
        epoch += 0.0  # Turns -0.0 into 0.0.
        if epoch < link.promised:
            raise ModelError(
                f"an event for {target_of(self, link)} at epoch {epoch!r} breaks the advance promise "
                f"to send it nothing before {link.promised!r}."
            )
        return epoch

    cdef int send(self, Link* link, double epoch, object data, object headers) except -1:
        cdef Pending event
        pack_scalar(&event, data)
        if headers is not None:
            if type(headers) is not dict:
                raise ModelError(f"headers must be a dict, not a {type(headers).__name__}.")
            event.shape = BOXED
        return self.post(link, epoch, &event, data, headers)

    cdef int post(self, Link* link, double epoch, const Pending* payload, object data, object headers) except -1:
        """Sends a payload's shape and words. `data` and `headers` are read only if that is BOXED."""
        cdef bytearray outbox
        cdef Pending event
        if not (epoch > self.ledger.now and epoch >= self.ledger.now + link.min_delay and epoch >= link.promised):
            epoch = self.checked_epoch(link, epoch)
        if self.ledger.journal is not None:
            shown = copy_value(data) if payload.shape == BOXED else data_of(payload)
            self.ledger.journal.append(("send", *self.names_of(link), epoch, shown))
        if link.place >= 0:
            if payload.shape == BOXED:
                box(&event, copy_value(data), copy_value(headers))
                payload = &event
            if self.sweep_end <= epoch < INFINITY:
                return self.hold(link.place, epoch, payload)
            return self.enqueue(link.place, epoch, self.active.id, payload)
        event = payload[0]
        event.epoch, event.sender = epoch, self.active.id
        outbox = <bytearray>self.outboxes[~link.place]
        write_event(outbox, &event, link.layer * len(self.node_names) + link.node, data, headers)
        self.ledger.backlog |= len(outbox) >= FULL_OUTBOX_BYTES
        return 0

    cdef inline int hold(self, int32_t place, double epoch, const Pending* payload) except -1:
        """Keeps an event until the sweep ends, with its target in place of its serial."""
        if self.held_count == self.held_room:
            grow(&self.held, &self.held_room)
        cdef Pending* event = &self.held[self.held_count]
        event.epoch, event.serial, event.sender, event.shape = epoch, place, self.active.id, payload.shape
        event.words = payload.words
        self.held_count += 1
        return 0

    cdef inline int enqueue(self, int32_t place, double epoch, int32_t sender, const Pending* payload) except -1:
        cdef SimProc* target = &self.simprocs[place]
        cdef Pending* event = open_slot(&target.events, epoch, sender)
        self.serial += 1
        event.epoch, event.serial, event.sender, event.shape = epoch, self.serial, sender, payload.shape
        event.words = payload.words
        if sleeps_hard(target):
            return 0
        if self.sweep_end < INFINITY:
            note_due(&self.calendar, place, min(epoch, due_of(&self.calendar, place)))
        elif epoch < due_of(&self.calendar, place):
            bring_forward(&self.calendar, place, epoch)
        return 0

    cdef int wake(self, double epoch, bint hard) except -1:
        cdef Pending wakeup
        if not epoch >= self.ledger.now:
            raise too_early("a wakeup", epoch, self.ledger.now, 0.0)
        self.serial += 1
        wakeup = wakeup_at(self.future(epoch), hard, self.serial)
        if self.ledger.journal is not None:
            self.ledger.journal.append(("wakeup", wakeup.epoch, bool(hard)))
        return push(&self.active.wakeups, &wakeup)

    cdef int promise(self, Link* link, double epoch) except -1:
        if not epoch >= self.ledger.now:
            raise too_early(f"an advance promise to {target_of(self, link)}", epoch, self.ledger.now, 0.0)
        if self.ledger.journal is not None:
            self.ledger.journal.append(("advance_promise", *self.names_of(link), epoch))
        link.promised = max(link.promised, epoch)
        return 0

    cdef int receive(self, bytes events) except -1:
        """Takes in events from another worker, or from a checkpoint."""
        cdef Pending event
        cdef int32_t target
        cdef Py_ssize_t at = 0, id_count = len(self.places)
        while at < len(events):
            at = read_event(events, at, &event, &target)
            if not (0 <= event.sender < id_count and 0 <= target < id_count and self.places[target] >= 0):
                release(&event)
                raise ValueError("an event names a simproc that is not on this worker")
            self.enqueue(self.places[target], event.epoch, event.sender, &event)
        return 0


cdef void* allocate(size_t count, size_t size) except NULL:
    cdef void* memory = calloc(count + 1, size)
    if memory == NULL:
        raise MemoryError
    return memory


cdef int lay_out(Scheduler self, layout) except -1:
    """Fills in the simprocs, their links, the lookahead and an empty calendar."""
    cdef const int32_t[::1] ids = layout.ids, targets = layout.topology.target
    cdef const double[::1] delays = layout.topology.min_delay
    cdef const int64_t[::1] starts = layout.first_links
    cdef int32_t node_count = len(self.node_names), target
    cdef Py_ssize_t place, at
    cdef SimProc* simproc
    cdef Link* link = self.links
    cdef Address* address = self.addresses
    cdef bint cyclic
    self.lookahead = INFINITY
    for place in range(self.simproc_count):
        simproc = &self.simprocs[place]
        simproc.id, simproc.node, simproc.layer = ids[place], ids[place] % node_count, ids[place] // node_count
        simproc.links, simproc.link_count = link, starts[simproc.id + 1] - starts[simproc.id]
        simproc.addresses, simproc.crept_at = address, -1
        cyclic = self.topology.cyclic[simproc.layer]
        for at in range(starts[simproc.id], starts[simproc.id + 1]):
            target = targets[at]
            link.node, link.layer, link.place = target % node_count, target // node_count, self.places[target]
            link.strict = cyclic and link.layer == simproc.layer
            link.min_delay = delays[at] if link.strict else 0
            address[0] = Address(<PyObject*>self.node_names[link.node], <PyObject*>self.simproc_names[link.layer])
            if 0 <= self.places[link.node] < self.places[simproc.node]:
                self.lookahead = min(self.lookahead, link.min_delay)
            link += 1
            address += 1
    for place in range(self.calendar.width):
        self.calendar.entries[self.calendar.width + place].simproc = place
        note_due(&self.calendar, place, INFINITY)
    replay(&self.calendar)
    return 0


cdef str target_of(Scheduler self, Link* link):
    return address_text(self.names_of(link))


cdef list successors_of(Scheduler self, SimProc* simproc):
    return [self.names_of(&simproc.links[at]) for at in range(simproc.link_count)]
