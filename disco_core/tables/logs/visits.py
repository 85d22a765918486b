"""Completes each visit from the times that the log has, and leaves out those that cannot have happened."""

from __future__ import annotations

import numpy as np
import pandas as pd

from disco_core.errors import InputError
from disco_core.tables.logs.log import DAY_S, MOMENTS, Account

_LONG_STEPS_S = (DAY_S, 3600, 900, 300)
_STEPS_S = (60, 1, 0.1, 0.01, 0.001)
_STEPS: tuple[float, ...] = (1, 0.1, 0.01, 0.001)


def with_durations(visits: pd.DataFrame, preferred: set[str]) -> pd.DataFrame:
    """Fills in the moments that a wait or a service gives. A `preferred` duration overrules a moment."""
    arrival, start, end, left = (visits[role] for role in MOMENTS)
    wait, service = visits["wait"].where(visits["wait"] >= 0), visits["service"]
    # A step that was worked on was not turned away, though its status may say "blocked" or "busy".
    visits = visits.assign(outcome=visits["outcome"].mask((visits["outcome"] == "lost") & (end > start)))
    is_turned_away = visits["outcome"].isin(["abandoned", "lost", "baulked"])
    # With neither a start nor an end, a service of 0 says that there was none.
    is_served = ~is_turned_away & (start.notna() | (service > 0) | (service.isna() & end.notna()))
    if service.isna().all() and start.notna().any():
        is_served &= start.notna()
    started = start.fillna(arrival + wait).fillna(end - service)
    if "wait" in preferred:
        started = (arrival + wait).fillna(started)
    ended = end.fillna(started + service)
    if "service" in preferred:
        ended = (started + service).fillna(end)
    gave_up = (arrival + wait).fillna(left).fillna(start).fillna(end)
    if not (wait[~is_served] > 0).any():  # Some systems have a wait of 0 for all who were not answered.
        gave_up = left.fillna(start).fillna(end).fillna(gave_up)
    return visits.assign(
        arrival=arrival.fillna(started - wait),
        start=started.where(is_served),
        end=ended.where(is_served),
        exit=np.fmax(left, ended).where(is_served, gave_up),
    )


def with_outcomes(visits: pd.DataFrame, account: Account) -> pd.DataFrame:
    """Gives each visit whose outcome is not stated the one that its times show, or leaves it out."""
    begins = visits["arrival"].fillna(visits["start"])
    is_unstated = visits["outcome"].isna()
    has_left = is_unstated & visits["start"].isna() & visits["word"].isna()
    has_left &= visits["exit"].notna() & visits["arrival"].notna()
    if has_left.any():
        account.notes.append(
            f"{int(has_left.sum()):,} jobs left and never started, so they count as abandoned."
        )
    longest = (visits["exit"] - begins).quantile(0.99)
    last = visits[list(MOMENTS)].max(axis=1).groupby(visits["run"]).transform("max")
    is_open = is_unstated & visits["exit"].isna() & (begins >= last - longest)
    outcome = visits["outcome"].mask(has_left, "abandoned").mask(is_open, "unfinished")
    outcome = outcome.mask(is_unstated & visits["end"].notna(), "served")
    visits = visits.assign(outcome=outcome, exit=visits["exit"].mask(outcome == "unfinished"))
    visits = account.leave_out(
        visits, outcome.isna() & visits["start"].isna(), "they never started, for no known cause"
    )
    visits = account.leave_out(visits, visits["outcome"].isna(), "their service has no end")
    has_no_time = visits["arrival"].isna() & visits["start"].isna() & ~visits["job"].duplicated(keep=False)
    return account.leave_out(visits, has_no_time, "they have no arrival and no start")


def in_order(visits: pd.DataFrame, slack: float, place: str, account: Account) -> pd.DataFrame:
    """Mends times that are out of order by the `slack` of two clocks, and leaves out the rows with worse."""
    for early, late in (("arrival", "start"), ("start", "end")):
        is_wrong = visits[late] < visits[early] - slack
        if is_wrong.sum() > max(1, len(visits) / 3):
            raise InputError(
                f"{place}: in {int(is_wrong.sum()):,} of {len(visits):,} rows the {late} comes before the "
                f"{early}. Name the right columns with --column {early}=TITLE and --column {late}=TITLE."
            )
        visits = account.leave_out(visits, is_wrong, f"their {late} comes before their {early}")
    is_wrong = visits["start"].isna() & (visits["exit"] < visits["arrival"] - slack)
    visits = account.leave_out(visits, is_wrong, "they leave before they arrive")
    end = visits["end"].clip(lower=visits["start"])
    return visits.assign(end=end, exit=visits["exit"].clip(lower=end.fillna(visits["arrival"])))


def without_strays(visits: pd.DataFrame, account: Account) -> pd.DataFrame:
    """Leaves out the rows with a date that lies far from all others, as one with a mistyped year does."""
    begins = visits["arrival"].fillna(visits["start"])
    low, high = begins.quantile([0.02, 0.98], interpolation="nearest")
    margin = max(2 * (high - low), 200 * DAY_S)
    times = visits[list(MOMENTS)]
    is_stray = ((times < low - margin) | (times > high + margin)).any(axis=1)
    return account.leave_out(visits, is_stray, "they have a date far from all the others")


def resolution_of(visits: pd.DataFrame, has_unit: bool) -> float:
    """The step of the log's clock; 0 if it has none that shows."""
    times = visits[["arrival", "start", "end"]].to_numpy()[:: len(visits) // 10_000 + 1].ravel()
    times = times[~np.isnan(times)]
    candidates = _STEPS
    if has_unit:
        candidates = _STEPS_S
    if has_unit and len(visits) > 30:
        candidates = _LONG_STEPS_S + _STEPS_S
    for step in candidates:
        steps = times / step
        if np.mean(np.abs(steps - np.round(steps)) < 1e-3 / max(step, 1)) > 0.95:
            return step
    return 0.0
