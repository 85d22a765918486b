"""The model's `scenario-fitter`."""

from disco_core.scenario import Fitted, Log

from .arrivals import Arrivals
from .cycles import Cycle
from .draft import Draft
from .figures import courses_in, observed_in
from .limits import fit_limits
from .pools import find_pools
from .preparing import add_ways, prepare
from .priorities import fit_priorities
from .replay import replay_of
from .replication import Replication
from .rosters import Roster, opening_hours
from .routes import fit_routes
from .services import add_changeovers, fit_patience, fit_services


def fit_log(log: Log) -> Fitted:
    """The tables that could have given the log, and those that replay it."""
    prepare(log)
    draft = Draft([str(name) for name in log.visits["station"].unique()])
    fit_limits(log, draft)
    draft.stations |= {name: {"servers": "unlimited"} for name in add_ways(log)}
    pools = find_pools(log)
    for station, names in pools.items():
        draft.stations[station]["pool"] = "; ".join(names)
    add_changeovers(log)
    fit_services(log, draft, fit_routes(log, draft))
    fit_patience(log, draft)
    fit_priorities(log, pools, draft)

    entries = log.visits.drop_duplicates("job")
    cycle = Cycle(log, entries["arrival"].to_numpy())
    arrivals = Arrivals(log, cycle, entries)
    is_open = opening_hours(log, cycle, arrivals.rates)
    rosters = {}
    for pool in dict.fromkeys(name for names in pools.values() for name in names):
        stations = [station for station, names in pools.items() if pool in names]
        rosters[pool] = Roster(log, cycle, pool, stations, is_open), stations
    has_weekly_staff = any(len(roster.groups) > len(cycle.groups) for roster, _ in rosters.values())
    replication = Replication(log, cycle, bool(arrivals.variation), has_weekly_staff)
    others, draft.inputs = draft.inputs, []
    arrivals.write(draft, replication)
    of_arrivals, draft.inputs = draft.inputs, []
    for roster, _ in rosters.values():
        roster.match_waits()
        roster.write(draft, replication)
    _note_gaps(log, cycle)

    tables, busy_turns = draft.tables(), max(int(cycle.counts.any(axis=1).sum()), 1)
    replay_tables, replay = replay_of(log, cycle, tables, rosters)
    return Fitted(
        tables,
        replication.keys | {"uncertain": draft.uncertain(), "observed": observed_in(log, cycle, replication)},
        draft.widened(),
        replay_tables,
        replay,
        what_if=_one_more_server(next(iter(rosters))),
        inputs=[*of_arrivals, *draft.inputs, *others],
        courses=courses_in(log, cycle, replication),
        replication=str(replication),
        summary=[(each.title, each.text) for each in (*of_arrivals[:1], *draft.inputs[:1])],
        size=len(log.visits) * (replication.days + replication.warmup) / busy_turns,
    )


def _one_more_server(pool: str) -> str:
    if "=" in pool:  # That would end the name in --set.
        pool = "*"
    return f"pools.{pool}.servers={{plus: 1}}"


def _note_gaps(log: Log, cycle: Cycle) -> None:
    notes = log.account.notes
    if not log.has_arrivals:
        notes.append(
            "The log has no arrivals, so a job enters as its first step starts, and has no wait for that."
        )
    if cycle.odd_days:
        notes.append(
            "Days with hardly any of their usual jobs are not fitted, as holidays or gaps: "
            f"{cycle.odd_days:,}."
        )
    if cycle.is_daily and cycle.counts.any(axis=1).sum() < 3:
        notes.append(
            "The log is too short to show how days differ, so the model's days vary by chance alone."
        )
    if cycle.is_daily and not log.origin and cycle.turns > 1:
        notes.append("The log has no dates, so its first day is called Monday.")
