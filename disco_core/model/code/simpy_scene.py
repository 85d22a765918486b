"""What a replay shows of a function's SimPy resources."""

from __future__ import annotations

from collections import defaultdict

from disco_core.kernel.logger import DataLogger
from disco_core.model.scene import SCENE_TABLE, VISITS_TABLE, Recording, Scene
from disco_core.simpy.monitors.followed import Followed
from disco_core.simpy.monitors.visits import visits_table
from disco_core.simpy.native.kernel import HOLDINGS, QUANTITIES, Account

_SHOWN = {"users": "places", "items": "items", "_level": "level"}
"""By each of HOLDINGS, which of QUANTITIES."""


def record_simpy_scene(logger: DataLogger, environments: list[Followed], start: float) -> None:
    """Each environment has a clock of its own, so only the busiest is shown."""
    shown = max(environments, key=_activity)
    watch = shown.watch
    visits = visits_table([watch.visits])
    if visits:
        logger.record(VISITS_TABLE, **visits)
    recording = Recording(lambda row: logger.record(SCENE_TABLE, **row), start)
    if len(environments) > 1:
        recording.add(
            "note", "", 0, f"The model runs {len(environments):,} environments; this is the busiest."
        )
    recording.add("end", "", watch.now)
    _record_changes(recording, shown)
    if watch.changes.full_at <= watch.now:
        recording.add("full", "", 0, during=(watch.changes.full_at, watch.changes.full_at))


def _activity(environment: Followed) -> int:
    return len(environment.watch.visits.kept) + len(environment.watch.changes.amounts)


def _record_changes(recording: Recording, environment: Followed) -> None:
    changes: list[tuple[float, Account, float]] = [(0.0, account, 0.0) for account in environment.accounts]
    changes += [
        (time, account, change) for (account, time), change in environment.watch.changes.amounts.items()
    ]
    for account, rows in environment.lifetimes.dropped().items():
        column = 1 + QUANTITIES.index(_SHOWN[HOLDINGS[account.holding]])
        changes += [(row[0], account, -row[column]) for row in rows.tolist()]
    changes.sort(key=lambda change: change[0])

    scene = Scene(recording)
    totals: dict[tuple[str, bool], float] = defaultdict(float)
    for time, account, change in changes:
        if not recording.move_to(time):
            return
        has_places = HOLDINGS[account.holding] == "users"
        if not account.is_capacity_unknown:
            totals[account.name, has_places] += change
        total = round(totals[account.name, has_places], 9)
        if has_places:
            scene.servers(account.name, total)
        else:
            scene.stock(account.name, total)
