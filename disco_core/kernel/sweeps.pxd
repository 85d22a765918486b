"""When a sweep pays, and how far it should reach. No result depends on either.

A *sweep* takes the nodes one after another, and makes each one's calls up to a common epoch. It needs
no calendar and reads memory in order, but it visits every node, so it pays only when most have a call.
"""

from libc.stdint cimport int64_t


cdef struct Tempo:
    int64_t nodes
    int64_t stretch  # How many calls make a sweep, and a measurement.
    double slow_s  # Calls that take longer gain nothing, and would keep a sweep from ending soon.
    double gap  # The mean number of epochs from one call to the next, or 0 if that is of no use.
    double since, seconds  # These four belong to the measurement that is under way.
    int64_t calls, effort


cdef inline double reach(const Tempo* tempo, double safe) noexcept:
    """How many epochs to sweep, of the `safe` ones; 0 if the calls are better made in order."""
    return min(safe, tempo.gap * tempo.stretch) if safe >= tempo.gap * tempo.nodes / 4 else 0


cdef inline void measure(Tempo* tempo, int64_t calls, int64_t visits, double seconds, double epoch) noexcept:
    """Takes in calls that have brought every node to `epoch`."""
    cdef double gap
    tempo.calls += calls
    tempo.effort += calls + visits
    tempo.seconds += seconds
    if tempo.effort < tempo.stretch or not tempo.calls:
        return
    gap = max(epoch - tempo.since, 0.0) / tempo.calls if tempo.seconds < tempo.slow_s * tempo.calls else 0
    # It grows slowly, or after an idle night one sweep would take in a whole busy day.
    tempo.gap = min(gap, 2 * tempo.gap) if tempo.gap else gap
    tempo.since, tempo.seconds, tempo.calls, tempo.effort = epoch, 0, 0, 0
