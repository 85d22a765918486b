"""What a replay shows of the SimPy resources in a function or a node."""

from __future__ import annotations

from collections import defaultdict

from disco_core.kernel.logger import DataLogger
from disco_core.model.node import Node
from disco_core.model.scene import SCENE_TABLE, VISITS_TABLE, Recording, Scene
from disco_core.simpy.monitors.followed import Followed
from disco_core.simpy.monitors.visits import visits_table
from disco_core.simpy.native.kernel import HOLDINGS, QUANTITIES, Account, gauge_of

_JOBS_IN_NODE = 2**32
_SHOWN = {"users": "places", "items": "items", "_level": "level"}
"""By each of HOLDINGS, which of QUANTITIES."""


def record_function(logger: DataLogger, environments: list[Followed], start: float) -> None:
    """Each environment has a clock of its own, so only the busiest is shown."""
    shown = max(environments, key=_activity)
    recording = _recording(logger, start)
    if len(environments) > 1:
        note = f"The model runs {len(environments):,} environments; this is the busiest."
        recording.add("note", "", 0, note)
    recording.add("end", "", shown.watch.now)
    _record_visits(logger, shown, first_job=0)
    _record_changes(recording, shown)


def record_node(node: Node, environment: Followed, inbox: object, start: float) -> None:
    """A node's only resource goes by the node's name. Its inbox is disco's own, and is left out."""
    gauge = gauge_of(inbox)
    if gauge:
        environment.accounts.remove(gauge.account)
    for account in environment.accounts:
        account.name = f"{node.name}: {account.name}"
        if len(environment.accounts) == 1:
            account.name = node.name
    _record_visits(node.dlogger, environment, first_job=node._number * _JOBS_IN_NODE)
    _record_changes(_recording(node.dlogger, start), environment)


def _recording(logger: DataLogger, start: float) -> Recording:
    return Recording(lambda row: logger.record(SCENE_TABLE, **row), start)


def _record_visits(logger: DataLogger, environment: Followed, first_job: int) -> None:
    visits = visits_table([environment.watch.visits])
    if visits:
        visits["job"] += first_job
        logger.record(VISITS_TABLE, **visits)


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
    shown = set(environment.accounts)
    changes = sorted((change for change in changes if change[1] in shown), key=lambda change: change[0])

    full_at = environment.watch.changes.full_at
    if full_at <= environment.watch.now:
        recording.add("full", "", 0, during=(full_at, full_at))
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
