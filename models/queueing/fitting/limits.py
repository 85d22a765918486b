"""The room at each station, as those show it who were lost, baulked or were blocked."""

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from disco_core.scenario import FittedInput, Log

from .draft import Draft
from .levels import Level

_MOSTLY = 0.9


def fit_limits(log: Log, draft: Draft) -> None:
    """Sets `capacity`, `when_full` and `baulk_at`.

    A job that was blocked keeps its server until it leaves.
    """
    visits = log.visits
    is_held = (visits["exit"] > visits["end"] + log.resolution) & ~visits["is_last"]
    is_held &= (visits["arrival"].shift(-1) - visits["exit"]).abs() <= log.resolution
    is_turned_away = visits["outcome"].isin(["lost", "baulked"])
    targets = visits["station"].shift(-1)
    for station in sorted({*targets[is_held], *visits["station"][is_turned_away]}):
        own = visits[visits["station"] == station]
        present = Level(own["arrival"], own["left"])
        capacity = int(present.at(own["arrival"]).max())
        held = visits[is_held & (targets == station)]
        if len(held) and np.mean(present.at((held["end"] + held["exit"]) / 2) >= capacity) > _MOSTLY:
            draft.stations[station] |= {"capacity": capacity, "when_full": "block"}
            visits.loc[held.index, "freed"] = held["exit"]
        is_lost = own["outcome"] == "lost"
        if is_lost.any() and np.mean(present.at(own["arrival"][is_lost]) >= capacity) > _MOSTLY and capacity:
            draft.stations[station]["capacity"] = capacity
            own = own[~is_lost]
        if "capacity" in draft.stations[station]:
            draft.inputs.append(FittedInput(f"Room at {station}", f"It was full with {capacity:,} jobs."))
        refuses = own["outcome"].isin(["lost", "baulked"])
        if refuses.any():
            visits.loc[own.index[refuses], "outcome"] = "baulked"
            _fit_baulking(station, present.found(own["arrival"]), refuses, draft)


def _fit_baulking(station: str, found: np.typing.NDArray[np.int64], refuses: pd.Series, draft: Draft) -> None:
    """The share that baulks at a queue is the chance that a job's limit is no more than that."""
    by_length = refuses.groupby(found).agg(["mean", "size"])
    shares = isotonic_regression(by_length["mean"], weights=by_length["size"]).x
    limits = [*by_length.index, 10**6]
    weights = np.diff(shares, prepend=0, append=1)
    pairs = [f"{limit}: {weight:.3g}" for limit, weight in zip(limits, weights, strict=True) if weight > 1e-9]
    draft.stations[station]["baulk_at"] = f"empirical({', '.join(pairs)})"
    text = f"{int(refuses.sum()):,} jobs did not join the queue."
    x, data = by_length.index.to_numpy(), by_length["mean"].to_numpy()
    draft.inputs.append(
        FittedInput(
            f"Baulking at {station}",
            text,
            x,
            data,
            shares,
            "jobs found",
            "the share that left",
            is_share=True,
        )
    )
