"""What the scheduler holds for a node, as plain data for a checkpoint."""

from disco_core.kernel.events cimport write_event
from disco_core.kernel.queues cimport BOXED, EventQueue, Pending, push, reschedule
from disco_core.kernel.scheduler cimport HARD, Scheduler, SimProc, clear, due, wakeup_at


def save_simprocs(Scheduler scheduler, int node):
    """For each of the node's simprocs: its events, wakeups, advance promises and creeping."""
    return [save_simproc(scheduler.simproc_of(node, layer)) for layer in range(len(scheduler.simproc_names))]


def restore_simprocs(Scheduler scheduler, int node, saved):
    cdef SimProc* simproc
    cdef Pending wakeup
    for layer, (events, wakeups, promised, creeps, crept_at) in enumerate(saved):
        simproc = scheduler.simproc_of(node, layer)
        clear(simproc)
        simproc.creeps, simproc.crept_at = creeps, crept_at
        for epoch, hard in wakeups:
            scheduler.serial += 1
            wakeup = wakeup_at(epoch, hard, scheduler.serial)
            push(&simproc.wakeups, &wakeup)
        for at in range(simproc.link_count):
            simproc.links[at].promised = promised[at]
        scheduler.receive(events)
        reschedule(&scheduler.calendar, simproc - scheduler.simprocs, due(simproc))


cdef list entries_of(EventQueue* queue):
    """The addresses of a queue's entries, in the order that they came."""
    serials = {queue.run[at].serial: <size_t>&queue.run[at] for at in range(queue.start, queue.end)}
    serials |= {queue.heap[at].serial: <size_t>&queue.heap[at] for at in range(queue.heaped)}
    return [serials[serial] for serial in sorted(serials)]


cdef tuple save_simproc(SimProc* simproc):
    cdef Pending* pending
    cdef size_t address
    events, wakeups = bytearray(), []
    for address in entries_of(&simproc.events):
        pending = <Pending*>address
        if pending.shape == BOXED:
            write_event(events, pending, simproc.id, <object>pending.words[0].boxed, <object>pending.words[1].boxed)
        else:
            write_event(events, pending, simproc.id, None, None)
    for address in entries_of(&simproc.wakeups):
        pending = <Pending*>address
        wakeups.append((pending.epoch, pending.sender == HARD))
    promised = [simproc.links[at].promised for at in range(simproc.link_count)]
    return bytes(events), wakeups, promised, simproc.creeps, simproc.crept_at
