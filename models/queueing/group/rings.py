"""Finds the jobs that block each other for good."""

from collections import defaultdict

import numpy as np

from .heaps import NONE
from .records import viewed_as
from .state import BLOCKED, GONE, WAITING, Job, State


def deadlocked(node: State) -> list[int]:
    """The stations with blocked jobs that will never move.

    Every blocked job is taken to be so at first. Then those are let go whose target may yet lose a job.
    """
    jobs = viewed_as(Job, node.jobs)
    jobs = jobs[jobs["phase"] != GONE]
    is_blocked = jobs["phase"] == BLOCKED
    if not is_blocked.any():
        return []
    station, pool = node.slots["station"][jobs["slot"]], node.slots["pool"][jobs["slot"]]
    timers = node.entries["previous"][jobs["timer"]] != NONE, node.entries["first"][jobs["timer"]] < np.inf
    is_patient = (jobs["phase"] == WAITING) & ~(timers[0] & timers[1])
    bound_for, waiting_at = defaultdict(list), defaultdict(list)
    for job in np.flatnonzero(is_blocked).tolist():
        bound_for[int(node.slots[node.routes[jobs[job].route].slot].station)].append(job)
    for own_pool, own_station in np.unique(np.c_[pool, station][is_patient], axis=0).tolist():
        waiting_at[own_pool].append(own_station)

    held = np.bincount(pool[is_blocked & ~jobs["is_overtime"]], minlength=len(node.pools))
    needed = np.maximum(node.pools["most_servers"], 1)
    moving = station[~is_blocked & ~is_patient].tolist()
    moving += [
        each for number in np.flatnonzero(held < needed).tolist() for each in waiting_at.pop(number, ())
    ]
    while moving:
        for job in bound_for.pop(moving.pop(), ()):
            held[pool[job]] -= not jobs[job].is_overtime
            moving.append(int(station[job]))
            if held[pool[job]] < needed[pool[job]]:
                moving += waiting_at.pop(int(pool[job]), ())
    return sorted({int(station[job]) for stuck in bound_for.values() for job in stuck})
