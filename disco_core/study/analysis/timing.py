"""Warnings that follow from when things happened: too early to count, at the very end, or unsettled."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from disco_core.study.analysis.intervals import Flags
from disco_core.study.analysis.replications import Outcomes
from disco_core.study.analysis.rounds import Rounds
from disco_core.study.analysis.statistics import Floats, longer_warmup

_EARLY = 0.25
"""A run that is over within this share of its measured span has levels that are mostly idle time."""


class _Endings(NamedTuple):
    """How a variant's replications ended: each one's row, its last epoch, and whether it ran dry."""

    outcomes: Outcomes
    rows: NDArray[np.intp]
    epochs: Floats
    ran_dry: Flags

    @classmethod
    def of(cls, outcomes: Outcomes) -> _Endings:
        """Without those whose last epoch is not known."""
        epochs = np.array(outcomes.last_epochs, float)
        rows = np.flatnonzero(~np.isnan(epochs))
        return cls(outcomes, rows, epochs[rows], np.array(outcomes.ran_dry, bool)[rows])


def timing_caveats(rounds: Rounds) -> Iterator[str]:
    """At most one warning of each kind, for the first variant that has the fault."""
    known = [each for each in map(_Endings.of, rounds.outcomes.values()) if len(each.rows)]
    for check in (_standstill, _drift):
        found = list(filter(None, (check(rounds, each) for each in known)))
        if len(found) > 1:
            yield f"{found[0]} The like holds for {len(found) - 1} more of the variants."
        else:
            yield from found
    if not (rounds.experiment.is_transient or _stops(rounds)):
        # What runs out of events has no steady state to wait for.
        ended = {each.outcomes.variant for each in known if each.ran_dry.all()}
        ended |= rounds.timetabled
        yield from _short_warmup(rounds, [variant for variant in rounds.plan.jobs if variant not in ended])


def function_caveats(rounds: Rounds) -> Iterator[str]:
    """Of a function, disco knows only the curves."""
    if rounds.experiment.is_transient or not any(map(rounds.has_curve, rounds.kinds)):
        return
    warmup, end = rounds.experiment.warmup, rounds.points.edges[-1]
    if warmup >= end:
        yield f"The model's clock stopped at {end:g}, before the warm-up of {warmup:g} was over."
    else:
        yield from _short_warmup(rounds, list(rounds.plan.jobs))


def _standstill(rounds: Rounds, endings: _Endings) -> str | None:
    warmup, duration = rounds.experiment.warmup, rounds.experiment.duration
    variant, latest = endings.outcomes.variant, float(endings.epochs.max())
    has_levels = "level" in rounds.kinds.values()
    if latest == 0 and not warmup:
        if not has_levels and _is_a_calculation(rounds, endings):
            return None
        cause = "The next was due only after the end."
        if endings.ran_dry.all():
            cause = "Is a wakeup or an arrival missing?"
        return (
            f'Nothing happened in "{variant}" after epoch 0: its last event was then, '
            f"of a duration of {duration:g}. {cause}"
        )
    # A replication that merely had no event for a while is chance, unless all are like that.
    idle = endings.epochs[(endings.epochs < warmup) & (endings.ran_dry | (latest < warmup))]
    if len(idle):
        return (
            f"Nothing happened after the warm-up of {warmup:g} in {len(idle):,} of the {len(endings.rows):,} "
            f'replications of "{variant}": the last event was at epoch {idle.max():g}. '
            "Their figures describe a model that stands still."
        )
    is_early = latest < warmup + _EARLY * (duration - warmup) and endings.ran_dry.all()
    if is_early and has_levels and not (rounds.experiment.is_transient or _stops(rounds)):
        return (
            f'Nothing happened in "{variant}" after its last event, at epoch {latest:g}, '
            f"but levels are averaged up to the duration of {duration:g}."
        )
    return None


def _is_a_calculation(rounds: Rounds, endings: _Endings) -> bool:
    """Whether a model that acts only at epoch 0 seems meant to: each metric says something all the same."""
    if rounds.experiment.is_transient:
        return True
    for metric, kind in rounds.kinds.items():
        values = set(np.nan_to_num(endings.outcomes.values(metric)[endings.rows]).tolist())
        if len(values) == 1 and (kind == "count" or values == {0.0}):
            return False
    return bool(rounds.kinds or endings.outcomes.tables[endings.rows[0]])


def _drift(rounds: Rounds, endings: _Endings) -> str | None:
    """Summed steps drift alike in every replication. Chance comes that near the end only in one."""
    duration = rounds.experiment.duration
    epoch, count = Counter(endings.epochs.tolist()).most_common(1)[0]
    if count > 1:
        tolerance = 1e-8
    else:
        epoch = float(endings.epochs.max())
        tolerance = min(1e-10 / len(endings.rows), 1e-4 / (1 + sum(endings.outcomes.events)))
    if duration - epoch > max(tolerance, 1e-15) * duration:
        return None
    return (
        f'In "{endings.outcomes.variant}" a wakeup or an event fell at epoch {epoch!r}, within rounding of '
        f"the end at {duration:g}, so the run may have one step too many. Sums of steps such as 0.1 drift; "
        "self.wakeup(next_tick(self.epoch, 0.1)) does not."
    )


def _stops(rounds: Rounds) -> bool:
    return bool(rounds.experiment.sampling and rounds.experiment.sampling.stop_when)


def _short_warmup(rounds: Rounds, variants: list[str]) -> Iterator[str]:
    """One warning, for the metric that settles last."""
    warmup = rounds.experiment.warmup
    advice = _latest_to_settle(rounds, variants)
    if advice:
        epoch, share, metric, variant = advice
        longer = intended = ""
        if share >= 0.5:  # MSER looks no further than halfway, so the series has not settled.
            longer = " or more, with a longer duration"
        if not warmup:
            intended = " If the run is meant to start as it does, set warmup: none."
        yield (
            f'The warm-up of {warmup:g} looks too short: {metric} of "{variant}" is still settling. '
            f"MSER-5 suggests warmup: {epoch:g}{longer}.{intended}"
        )


def _latest_to_settle(rounds: Rounds, variants: list[str]) -> tuple[float, float, str, str] | None:
    """The warm-up that it needs, what share that is of the points that MSER saw, the metric and the variant.

    Standard errors can only clear a curve, and cost more than its means. So they are for suspects alone.
    """
    if not variants:
        return None
    suspects = []
    for metric in filter(rounds.has_curve, rounds.kinds):
        edges, scale = rounds.points.edges, _scale(rounds, metric)
        dropped = int(np.searchsorted(edges[:-1], rounds.experiment.warmup))
        for variant in variants:
            series = scale * rounds.curve_log.means(variant, metric, rounds.kinds[metric])
            points = longer_warmup(series, dropped)
            if points:
                suspects.append((edges[points], points / (len(series) // 10 * 10), metric, variant, dropped))
    for epoch, share, metric, variant, dropped in sorted(suspects, reverse=True):
        series, errors = _series(rounds, variant, metric)
        if longer_warmup(series, dropped, errors):
            return epoch, share, metric, variant
    return None


def _series(rounds: Rounds, variant: str, metric: str) -> tuple[Floats, Floats]:
    """A metric's mean in each time bucket, and its standard error."""
    spread, scale = rounds.spread_over_time(variant, metric), _scale(rounds, metric)
    series, errors = scale * spread.mean, scale * spread.standard_error
    if rounds.kinds[metric] == "count":
        # A count that is logged once, or a few times in a single replication, shows no trend.
        occasions = np.count_nonzero(series)
        if occasions == 1 or (spread.n.max() == 1 and occasions < len(series) / 10):
            errors = np.abs(series)
    return series, np.nan_to_num(errors)


def _scale(rounds: Rounds, metric: str) -> Floats | float:
    """What makes a count's buckets alike, of which the last may be cut short."""
    if rounds.kinds[metric] != "count" or rounds.points.is_sampled:
        return 1.0
    lengths = np.diff(rounds.points.edges)
    scale: Floats = lengths[0] / lengths
    return scale
