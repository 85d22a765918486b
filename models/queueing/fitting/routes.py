"""Where jobs go next: by station and, where the data tells them apart, by class."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from disco_core.scenario import FittedInput, Log

from .draft import Draft

_DIFFERENT = 0.005
_OUT = ""
"""In the place of a target: the job leaves."""


def fit_routes(log: Log, draft: Draft) -> dict[str, float]:
    """Adds the table `routes`. Returns the relative error in each station's load that no range stands for.

    The probabilities of a split that all jobs take cannot be drawn one by one, since they must add up to 1.
    """
    visits = log.visits
    if visits["is_last"].all():
        return {}
    moves = pd.DataFrame({name: visits[name].astype(str) for name in ("station", "class", "outcome")})
    moves["target"] = moves["station"].shift(-1).mask(visits["is_last"], _OUT)
    becomes = moves["class"].shift(-1)
    moves["becomes"] = becomes.mask(visits["is_last"] | (becomes == moves["class"]), "")
    counts = moves[moves["outcome"] != "unfinished"].value_counts().sort_index()
    variances = defaultdict[str, float](float)
    for (station, outcome), own in counts.groupby(["station", "outcome"]):
        table = own.groupby(["class", "target", "becomes"]).sum().unstack("class", fill_value=0)
        if set(table.index.get_level_values("target")) == {_OUT}:
            continue
        forks = {"": table.sum(axis=1)}
        if _depends_on_class(table):
            forks = {str(kind): table[kind] for kind in table}
        for kind, fork in forks.items():
            rows = _rows(str(station), kind, str(outcome), fork[fork > 0])
            draft.rows["routes"] += rows
            if not _note_ranges(draft, rows, int(fork.sum())):
                for row in rows:
                    variances[row["target"]] += fork.sum() * row["probability"] * (1 - row["probability"])
    _describe(draft)
    totals = visits["station"].value_counts()
    return {station: math.sqrt(variance) / totals[station] for station, variance in variances.items()}


def _depends_on_class(table: pd.DataFrame) -> bool:
    if any(table.index.get_level_values("becomes")):
        return len(table.columns) > 1
    return min(table.shape) > 1 and bool(stats.chi2_contingency(table).pvalue < _DIFFERENT)


def _rows(station: str, kind: str, outcome: str, fork: pd.Series) -> list[dict[str, Any]]:
    """The probabilities are rounded so that they add up as the counts do."""
    shares = np.diff(np.round(fork.cumsum() / fork.sum(), 5), prepend=0).round(5)
    rows = []
    for (target, becomes), share in zip(fork.index, shares.tolist(), strict=True):
        row = {"source": station, "target": target, "probability": share, "class": kind, "becomes": becomes}
        if outcome != "served":
            row["when"] = outcome
        if target != _OUT:
            rows.append({column: cell for column, cell in row.items() if cell != ""})
    return rows


def _note_ranges(draft: Draft, rows: list[dict[str, Any]], count: int) -> bool:
    """Gives each route an even range with its error, if together they can never be above 1."""
    shares = np.array([row["probability"] for row in rows])
    arms = np.sqrt(3 * shares * (1 - shares) / count)
    if (shares + arms).sum() > 0.999 or any(len(row) > 3 for row in rows):
        return False
    for row, share, arm in zip(rows, shares.tolist(), arms.tolist(), strict=True):
        if arm > 0.01 * share:
            bounds = {"min": round(max(share - arm, share / 10), 5), "max": round(share + arm, 5)}
            draft.note_range(f"routes.{row['source']}>{row['target']}.probability", bounds, arm * count / 2)
    return True


def _describe(draft: Draft) -> None:
    rows = draft.rows["routes"]
    shown = [f"{row['source']} → {row['target']} {row['probability']:.0%}" for row in rows[:8]]
    if len(rows) > 8:
        shown.append(f"and {len(rows) - 8:,} more")
    draft.inputs.append(FittedInput("Routes", f"The shares of the log: {'; '.join(shown)}."))
