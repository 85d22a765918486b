"""Service times and patience, by station and, where the data tells them apart, by class."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy import stats

from disco_core.scenario import FittedInput, Log

from .distributions import Estimate, estimate, observed_survival
from .draft import Draft

_DIFFERENT = 0.005
_FEWEST = 10
_SERVICE_DOUBT, _PATIENCE_DOUBT = 0.15, 0.5
"""How far off each may be for what the log does not show, if the model disagrees with it."""


def add_changeovers(log: Log) -> None:
    """Gives the visits a column `work`: the service, and the time until its server can start the next.

    That time shows where the server's next job was already waiting. A long one is a break, and no changeover.
    """
    visits = log.visits
    visits["work"] = visits["end"] - visits["start"]
    visits["changeover"] = 0.0
    served = visits[visits["server"].notna() & visits["end"].notna()].sort_values(["server", "start"])
    following = served[["server", "arrival", "start"]].shift(-1)
    gaps = (following["start"] - served["freed"]).where(following["server"] == served["server"])
    longest = served.groupby("station", observed=True)["work"].transform("mean")
    shown = gaps.where((following["arrival"] < served["freed"]) & (gaps >= 0) & (gaps <= longest))
    for station, own in shown.dropna().groupby(served["station"], observed=True):
        if len(own) < 20 or own.median() <= log.resolution or own.mean() < 0.02 * longest[own.index].iloc[0]:
            continue
        rows = served.index[served["station"] == station]
        visits.loc[visits["station"] == station, "work"] += own.mean()
        visits.loc[rows, "changeover"] = shown[rows].fillna(np.fmin(gaps[rows].clip(lower=0), own.mean()))
        log.account.notes.append(
            f"At {station}, a server takes {_span_text(log, own.mean())} on average from one job to the next "
            "that is waiting. The fitted service includes that."
        )


def fit_services(log: Log, draft: Draft, route_errors: dict[str, float]) -> None:
    """`route_errors` are the relative errors in the stations' loads that no route's range stands for."""
    for station, own in log.visits.groupby("station", observed=True):
        done = own.dropna(subset="work")
        if done.empty:
            done = log.visits.dropna(subset="work")
            log.account.notes.append(
                f"No service at {station} ended in the log, so it gets that of all stations."
            )
        for kind, sample in _samples(done, _services_differ):
            times = sample["work"].to_numpy()
            law = estimate(times, log.resolution)
            path = draft.set_cell(str(station), kind, "service", law.cell)
            error = float(np.hypot(law.error, route_errors.get(str(station), 0)))
            draft.note_error(path, error, len(times), _SERVICE_DOUBT * (not own["is_way"].any()))
            text = f"{len(times):,} services, {_span_text(log, times.mean())} on average. Fitted: {law.name}."
            is_cut = np.zeros(len(times), bool)
            draft.inputs.append(
                _picture(
                    _title(log, "Service time", str(station), kind, sample["class"].nunique()),
                    text,
                    times,
                    is_cut,
                    law,
                )
            )


def fit_patience(log: Log, draft: Draft) -> None:
    """Gives the visits a column `patience`: what the log shows of it, or a draw that outlasts the wait."""
    visits, rng = log.visits, np.random.default_rng(0)
    visits["wait"], visits["gave_up"] = visits["waited"] - visits["arrival"], visits["outcome"] == "abandoned"
    visits["patience"] = visits["wait"].where(visits["gave_up"], np.inf)
    for station, own in visits.groupby("station", observed=True):
        if not own["gave_up"].any():
            continue
        at_risk = own[(own["wait"] > 0) | own["gave_up"]]
        others = own[~own["gave_up"]]
        for kind, sample in reversed(list(_samples(at_risk, _patiences_differ))):
            waits, is_cut = sample["wait"].to_numpy(), ~sample["gave_up"].to_numpy()
            is_own = (others["class"] == kind) | (kind is None)
            rows, others = others.index[is_own], others[~is_own]
            if is_cut.all():
                draft.set_cell(str(station), kind, "patience", "unlimited")
                continue
            law = estimate(waits, log.resolution, is_cut)
            visits.loc[rows, "patience"] = law.draws_above(
                visits["wait"][rows].to_numpy() + log.resolution, rng
            )
            path = draft.set_cell(str(station), kind, "patience", law.cell)
            error = max(law.error, _PATIENCE_DOUBT * sample["is_guess"].sum() / (~is_cut).sum())
            draft.note_error(path, error, (~is_cut).sum(), _PATIENCE_DOUBT)
            text = f"{(~is_cut).sum():,} gave up, and {is_cut.sum():,} were served first. Fitted: {law.name}."
            draft.inputs.append(
                _picture(
                    _title(log, "Patience", str(station), kind, sample["class"].nunique()),
                    text,
                    waits,
                    is_cut,
                    law,
                )
            )


def _samples(
    visits: pd.DataFrame, chance_if_alike: Callable[[pd.DataFrame, pd.DataFrame], float]
) -> Iterator[tuple[str | None, pd.DataFrame]]:
    """First the classes that cannot be told apart, under no name, and then each that can."""
    apart: list[tuple[str | None, pd.DataFrame]] = []
    while visits["class"].nunique() > 1:
        kinds = visits["class"].value_counts().index[1 : visits["class"].nunique()]  # The largest stays.
        is_of = {kind: visits["class"] == kind for kind in kinds}
        chances = {kind: chance_if_alike(visits[rows], visits[~rows]) for kind, rows in is_of.items()}
        kind = min(chances, key=chances.__getitem__)
        if chances[kind] > _DIFFERENT:
            break
        apart.append((kind, visits[is_of[kind]]))
        visits = visits[~is_of[kind]]
    yield None, visits
    yield from apart


def _services_differ(one: pd.DataFrame, other: pd.DataFrame) -> float:
    if min(len(one), len(other)) < 4:
        return 1.0
    samples = [each["work"].to_numpy()[:: len(each) // 20_000 + 1].round(9) for each in (one, other)]
    return float(stats.ks_2samp(*samples, method="asymp").pvalue)


def _patiences_differ(one: pd.DataFrame, other: pd.DataFrame) -> float:
    """By the rate at which each gives up while it waits."""
    count, exposure = int(one["gave_up"].sum()), one["wait"].sum()
    total = count + int(other["gave_up"].sum())
    if total < _FEWEST or not exposure + other["wait"].sum():
        return 1.0
    return float(stats.binomtest(count, total, exposure / (exposure + other["wait"].sum())).pvalue)


def _title(log: Log, subject: str, station: str, kind: str | None, count: int) -> str:
    """`count` is how many classes it is about."""
    if kind is not None:
        subject += f" of class {kind}"
    elif count < log.visits["class"][log.visits["station"] == station].nunique():
        subject += " of the remaining classes"
    if log.visits["station"].nunique() > 1:
        subject += f" at {station}"
    return subject


def _span_text(log: Log, span: float) -> str:
    if not log.time_unit:
        return f"{span:,.3g}"
    return f"{float(f'{span:.3g}'):,g} {log.time_unit}s"


def _picture(
    title: str,
    text: str,
    times: np.typing.NDArray[np.float64],
    is_cut: np.typing.NDArray[np.bool_],
    law: Estimate,
) -> FittedInput:
    step = len(times) // 50_000 + 1
    points, survival = observed_survival(times[::step], is_cut[::step])
    x = np.linspace(0, max(np.quantile(times, 0.995), 1e-9) * 1.02, 60)
    data = np.append(1, survival)[np.searchsorted(points, x, "right")]
    return FittedInput(
        title, text, x, data, law.survival(x), "time", "the share that last longer", is_share=True
    )
