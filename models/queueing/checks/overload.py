"""Compares the work that each team is offered with its servers, over the whole run and period by period."""

from collections.abc import Iterator

import numpy as np

from disco_core import Infeasible

from ..traffic import Floats, Indices
from .flows import Flows, Rows

_GROWS = (
    "Unless stations before it hold jobs back or lose them, its queue grows for as long as the run lasts."
)
_BOUNDED = "Jobs must be lost, give up or be held back."
_TRAPPED = "jobs from outside reach it, and no route leads out of the network again."
_MOST_PERIODS = 4
_MOST_VALUES = 5_000_000
"""Beyond it, only the whole run is looked at."""

Spans = tuple[Indices, Floats, Floats]
"""Each row's number as often as it is open, and from when until when."""


def overloads(flows: Flows, duration: float) -> Iterator[str]:
    """Work counts when its job enters the network, as if no job were ever lost or held up.

    A warning is `Infeasible` if a queue surely grows without end, or some jobs are surely never served.
    """
    sources, count = flows.sources, len(flows.titles)
    is_initial = flows.is_at_once & (sources.begin == 0) & (sources.every == 0)
    share = np.where(
        flows.is_at_once, _repeats(sources, duration) * ~is_initial, _open_time(sources, duration)
    )
    rates = sources.amount * share / duration
    arrivals, first_work = flows.by_slot(rates * flows.is_routed), flows.by_slot(rates * flows.first_service)
    work = _work(flows, arrivals[:, None], first_work[:, None])[:, 0]
    duty = flows.shifts.amount * _open_time(flows.shifts, duration)
    servers = np.bincount(flows.shifts.place, duty, count) / duration
    if len(flows.detours[0]):
        offered_jobs = flows.visits(arrivals) + flows.by_slot(rates * ~flows.is_routed)
        work += _overflow(flows, offered_jobs, work, servers)
    has_no_detour = np.bincount(flows.detours[0], minlength=len(flows)) == 0
    is_last_resort = flows.teams.have_any(has_no_detour)
    periods = _by_period(flows, duration)
    closings = _closings(flows, duration)
    is_surely_over = None
    for pool in np.flatnonzero((work > 0) & ~flows.is_supplied).tolist():
        title, is_bounded = flows.titles[pool], flows.is_bounded[pool]
        if is_bounded and flows.is_plain:
            continue
        state = "unstable" if flows.is_plain else "overloaded"
        if work[pool] == np.inf:
            if not is_bounded:
                yield Infeasible(f"{title} is {state}: {_TRAPPED}")
            continue
        if servers[pool] == 0:
            warning = f"{title} has no server on duty before the run ends, so no job there is served."
            if is_last_resort[pool]:
                warning = Infeasible(warning)
            yield warning
            continue
        if pool in closings and is_last_resort[pool]:
            yield Infeasible(f"{title} {closings[pool]}")
            continue
        load = work[pool] / servers[pool]
        is_over = load > (1 + 1e-9 if is_bounded else 1 - 1e-9)
        offered = f"it is offered {load:.3g} times the work that its servers can do."
        if pool in periods and is_over:
            warning = f"{title} is overloaded {periods[pool]} Over the whole run {offered}"
        elif pool in periods:
            warning = f"{title} is overloaded {periods[pool]}"
        elif is_over:
            warning = f"{title} is {state}: {offered} {_BOUNDED if is_bounded else _GROWS}"
        else:
            continue
        if is_over and not is_bounded:
            if is_surely_over is None:
                is_surely_over = _sure_work(flows, arrivals, first_work) > servers * (1 - 1e-9)
            if is_surely_over[pool]:
                warning = Infeasible(warning)
        yield warning


def _overflow(flows: Flows, offered_jobs: Floats, work: Floats, servers: Floats) -> Floats:
    """By team, the work that comes on detours from overloaded teams, which must turn away their excess."""
    is_over = work > servers
    if not is_over.any():
        return np.zeros(len(work))
    excess = 1 - np.divide(servers, work, out=np.ones(len(work)), where=is_over)
    shed = np.nan_to_num(offered_jobs, posinf=0) * flows.teams.highest(excess, len(flows)) * flows.holds_back
    source, target, share = flows.detours
    arrivals = np.bincount(target, shed[source] * share, len(flows)).astype(float)
    more = _work(flows, arrivals[:, None], (arrivals * flows.service)[:, None])[:, 0]
    return np.where(is_over, 0, more)


def _sure_work(flows: Flows, arrivals: Floats, first_work: Floats) -> Floats:
    """By team, the work that cannot go away: of jobs that nothing turns away, there or on their way."""
    later = np.maximum(flows.visits(arrivals) - arrivals, 0)
    later[flows.downstream(flows.holds_back | flows.is_chosen)] = 0
    work = first_work + later * np.maximum(flows.service, 1e-300)
    work[flows.holds_back] = 0
    return flows.teams.work(work)


def _closings(flows: Flows, duration: float) -> dict[int, str]:
    """For each pool whose last server leaves for good while jobs that are bound for it still enter: when."""
    shifts = flows.shifts.where(flows.shifts.amount > 0)
    closes = np.zeros(len(flows.titles))
    np.maximum.at(closes, shifts.place, np.where(shifts.every > 0, np.inf, shifts.end))
    is_used = (flows.sources.amount > 0) & (_repeats(flows.sources, duration) > 0)
    sources, is_at_once = flows.sources.where(is_used), flows.is_at_once[is_used]
    slots, is_routed = np.arange(len(flows)), flows.is_routed[is_used]
    turns = np.maximum(_repeats(sources, duration) - 1, 0) * sources.every
    ends = np.where(sources.end < sources.begin, sources.end + sources.every, sources.end)
    ends = np.where(sources.every > 0, np.minimum(ends, sources.begin + sources.every), ends)
    last = np.minimum(turns + np.where(is_at_once, sources.begin, ends), duration)
    texts = {}
    for closing in np.unique(closes[closes < duration]).tolist():
        is_late = (last > closing) | (is_at_once & (last == closing))
        entrances = np.isin(slots, sources.place[is_late])
        later = flows.downstream(np.isin(slots, sources.place[is_late & is_routed]))
        reached = np.flatnonzero(flows.teams.have_any(entrances | later))
        for pool in reached[closes[reached] == closing].tolist():
            texts[pool] = (
                f"has no server from epoch {closing:,.7g} on, while jobs still arrive, "
                "so those are never served."
            )
    return texts


def _work(flows: Flows, arrivals: Floats, first_work: Floats) -> Floats:
    """By team and case: the work of the jobs' first visits, given by slot, and that of their later ones."""
    later = np.maximum(flows.visits(arrivals) - arrivals, 0) if len(arrivals) else arrivals
    return flows.teams.work(first_work + later * np.maximum(flows.service, 1e-300)[:, None])


def _by_period(flows: Flows, duration: float) -> dict[int, str]:
    """For each pool that is short of servers at some times but not at all: when, and by how much at worst."""
    is_flow = ~flows.is_at_once
    sources, shifts = flows.sources.where(is_flow), flows.shifts
    cycle = _cycle((sources, shifts), duration)
    horizon = cycle or duration
    if sum(_repeats(rows, horizon).sum() for rows in (sources, shifts)) > _MOST_VALUES:
        return {}
    arriving, on_duty = _spans(sources, horizon), _spans(shifts, horizon)
    edges = np.unique(np.concatenate([*arriving[1:], *on_duty[1:], [0, horizon]]))
    if len(edges) < 3 or len(edges) * max(len(flows), len(flows.titles)) > _MOST_VALUES:
        return {}
    first_work = sources._replace(amount=sources.amount * flows.first_service[is_flow])
    routed = sources._replace(amount=sources.amount * flows.is_routed[is_flow])
    work = _work(flows, *(_steps(rows, arriving, edges, len(flows)) for rows in (routed, first_work)))
    # Sums of much larger numbers would lose the few servers beside them.
    servers = _steps(shifts._replace(amount=np.minimum(shifts.amount, 1e9)), on_duty, edges, len(work))
    is_short = (work > servers + 1e-6) & (np.diff(edges) > 1e-12 * horizon)
    texts = {}
    for pool in np.flatnonzero(is_short.any(axis=1) & ~is_short.all(axis=1)).tolist():
        ends = edges[np.flatnonzero(np.diff(np.r_[False, is_short[pool], False]))].reshape(-1, 2)
        spans = [f"from epoch {begin:,.7g} to epoch {end:,.7g}" for begin, end in ends[:_MOST_PERIODS]]
        spans += [f"in {len(ends) - _MOST_PERIODS:,} more periods"] * (len(ends) > _MOST_PERIODS)
        worst = int(np.argmax((work[pool] - servers[pool]) * is_short[pool]))
        texts[pool] = (
            " and ".join(filter(None, (", ".join(spans[:-1]), spans[-1])))
            + (f", and again every {cycle:,.7g} units of time" if cycle else "")
            + f". At worst, from epoch {edges[worst]:,.7g}, "
            f"there is work for {work[pool, worst]:,.2f} servers, "
            f"and it has {servers[pool, worst]:,.0f}."
        )
    return texts


def _cycle(tables: tuple[Rows, ...], duration: float) -> float | None:
    """The length after which all rows repeat, if the longest `every` is that and the run is longer."""
    begin, end, every = (np.concatenate(columns) for columns in list(zip(*tables, strict=True))[2:])
    cycle = float(every.max(initial=0))
    turns = cycle / every[every > 0]
    is_dated = (every == 0) & ((begin > 0) | (end < duration))
    return (
        cycle if 0 < cycle < duration and np.allclose(turns, turns.round()) and not is_dated.any() else None
    )


def _repeats(rows: Rows, horizon: float) -> Floats:
    """How often each row begins before the horizon."""
    turns = np.ceil((horizon - rows.begin) / np.where(rows.every > 0, rows.every, 1))
    return np.where(rows.every > 0, np.maximum(turns, 0), rows.begin < horizon)


def _open_time(rows: Rows, horizon: float) -> Floats:
    every = np.where(rows.every > 0, rows.every, 2 * horizon)
    begin, end = np.minimum(rows.begin, every), np.minimum(rows.end, every)
    turns, rest = horizon // every, horizon % every
    inside = turns * (end - begin) + np.minimum(end, rest) - np.minimum(begin, rest)
    spans: Floats = np.where(end < begin, horizon + inside, inside)
    return spans


def _spans(rows: Rows, horizon: float) -> Spans:
    """With the turn before the first, which reaches past epoch 0 if it wraps round."""
    repeats = rows.every > 0
    counts = _repeats(rows, horizon).astype(np.int64) + repeats
    row = np.repeat(np.arange(len(counts)), counts)
    turn = np.arange(len(row)) - (np.cumsum(counts) - counts + repeats)[row]
    end = np.where(repeats, np.minimum(rows.end, rows.every) + rows.every * (rows.end < rows.begin), rows.end)
    begin, end = (np.clip(each[row] + turn * rows.every[row], 0, horizon) for each in (rows.begin, end))
    return row, begin, end


def _steps(rows: Rows, spans: Spans, edges: Floats, places: int) -> Floats:
    """The sum of the open rows' amounts, by place and between each two edges."""
    row, begin, end = spans
    changes = np.zeros((places, len(edges)))
    for epochs, sign in ((begin, 1), (end, -1)):
        np.add.at(changes, (rows.place[row], np.searchsorted(edges, epochs)), sign * rows.amount[row])
    sums = changes.cumsum(axis=1)[:, :-1]
    return np.where(sums > 1e-12 * sums.max(axis=1, keepdims=True, initial=0), sums, 0)
