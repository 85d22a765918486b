"""Two things that are easily confused: how well a mean is known, and how much one run may differ."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from msgspec import Struct

from disco_core.replication.varied import Numbers
from disco_core.study.analysis.input_log import MOST_RUNS
from disco_core.study.analysis.inputs.pooling import linearised
from disco_core.study.analysis.inputs.regression import Regression
from disco_core.study.analysis.inputs.validation import spread_of
from disco_core.study.analysis.inputs.values import inputs_as_numbers
from disco_core.study.analysis.intervals import Floats, t_quantile
from disco_core.study.analysis.statistics import plain
from disco_core.study.analysis.stored import StoredRounds
from disco_core.study.analysis.summary import Estimate

_DRAWS = 1000
_DAYS = 16
"""For each draw of the unknown inputs, so many of those that really vary are averaged over."""
_LEAST_RUNS = 3


class Uncertainty(Struct, frozen=True):
    """Three ranges of 95% for a metric whose `mean` is that over all draws of the inputs.

    The long-run mean, at the inputs that are true but unknown, lies from `mean_low` to `mean_high`. More
    replications do not narrow that much; better knowledge of the inputs does. One run lies from `run_low` to
    `run_high`, and the long-run difference from the first variant from `difference_low` to
    `difference_high`.
    """

    variant: str
    metric: str
    mean: float | None
    mean_low: float | None
    mean_high: float | None
    run_low: float | None
    run_high: float | None
    difference_low: float | None = None
    difference_high: float | None = None


def uncertainties(results: StoredRounds, estimates: Sequence[Estimate]) -> Iterator[Uncertainty]:
    """One for each of these estimates."""
    baseline = next(iter(results.plan.jobs))
    ranges: dict[str, _Ranges] = {}
    for each in estimates:
        if each.variant not in ranges:
            ranges = {each.variant: _Ranges(results, each.variant, baseline)}
        yield ranges[each.variant].of(each)


class _Ranges:
    """Each replication has other inputs, so the mean at given inputs comes from a regression on them."""

    def __init__(self, results: StoredRounds, variant: str, baseline: str) -> None:
        self._results, self._variant, self._baseline = results, variant, baseline
        self._regressions: dict[bytes, tuple[Regression, Floats]] = {}

    def of(self, estimate: Estimate) -> Uncertainty:
        observed = self._results.observed(self._variant, estimate.metric)
        repnos, values = observed.repnos[:MOST_RUNS], observed.values[:MOST_RUNS]
        is_random = self._results.is_random(self._variant)
        run_low, _, run_high = spread_of(values[:, np.newaxis], int(np.isfinite(values).sum()), is_random)[
            :, 0
        ]
        means = self._of_mean(estimate.metric, repnos, [self._variant], estimate.mean)
        if not np.isnan(run_low):  # Few runs have shown less of the inputs' tails than the regression has.
            run_low, run_high = np.fmin(run_low, means[0]), np.fmax(run_high, means[1])
        differences = np.nan, np.nan
        if self._variant != self._baseline:
            paired = np.intersect1d(repnos, self._results.observed(self._baseline, estimate.metric).repnos)
            differences = self._of_mean(estimate.metric, paired, [self._variant, self._baseline], None)
        ends = map(plain, (*means, run_low, run_high, *differences))
        return Uncertainty(self._variant, estimate.metric, estimate.mean, *ends)

    def _of_mean(
        self, metric: str, repnos: Numbers, variants: list[str], mean: float | None
    ) -> tuple[float, float]:
        """Of one variant's mean, or of its difference from a second's. `mean` is the pooled estimate."""
        if len(repnos) < _LEAST_RUNS:
            return np.nan, np.nan
        regression, draws = self._regression(repnos, variants)
        values = self._values(metric, variants[0], repnos, regression)
        if len(variants) > 1:
            values = values - self._values(metric, variants[1], repnos, regression)
        if not np.isfinite(values).all():
            return np.nan, np.nan
        shift = 0.0
        if mean is not None and self._results.kinds[metric] == "percentile":
            # It is not the mean of the runs' own, but moves as that does.
            shift = mean - float(values.mean())
        if self._has_noise(variants):
            expected = regression.predict(values, draws).reshape(-1, _DRAWS).mean(axis=0)
            low, high = np.quantile(expected, [0.025, 0.975])
            noise = regression.fit(values).residuals.std() / np.sqrt(len(values))
            arm, middle = float(t_quantile(np.array(len(values) - 1.0)) * noise), float(expected.mean())
            low, high = (
                middle - np.hypot(max(middle - low, 0), arm),
                middle + np.hypot(max(high - middle, 0), arm),
            )
        else:
            low, _, high = spread_of(values, len(values))[:, 0]
        ends = float(min(low, values.mean()) + shift), float(max(high, values.mean()) + shift)
        if values.min() >= 0:
            return max(ends[0], 0.0), ends[1]
        return ends

    def _values(self, metric: str, variant: str, repnos: Numbers, regression: Regression) -> Floats:
        observed = self._results.observed(variant, metric)
        rows = np.intersect1d(observed.repnos, repnos, return_indices=True)[1]
        return linearised(observed.parts[rows, np.newaxis], regression)

    def _regression(self, repnos: Numbers, variants: list[str]) -> tuple[Regression, Floats]:
        """With the inputs of many draws, which show their tails better than a few replications do."""
        key = repnos.tobytes() + bytes(len(variants))
        if key not in self._regressions:
            numbers, runs = np.append(np.sort(repnos), np.arange(_DRAWS)), len(repnos)
            unknown, varying = (self._inputs(variants, numbers, varies) for varies in (False, True))
            days = [varying[runs:]]
            if varying.size:  # Every draw meets the same days, each in the middle of its share of them.
                middles = np.quantile(varying[runs:], (np.arange(_DAYS) + 0.5) / _DAYS, axis=0)
                days = [
                    np.tile(day, (_DRAWS, 1)) for day in np.random.default_rng(0).permuted(middles, axis=0)
                ]
            draws = np.vstack([np.hstack([unknown[runs:], day]) for day in days])
            self._regressions[key] = Regression(np.hstack([unknown, varying])[:runs]), draws
        return self._regressions[key]

    def _inputs(self, variants: list[str], repnos: Numbers, varies: bool) -> Floats:
        columns = np.hstack(
            [inputs_as_numbers(self._results, each, repnos, varies=varies) for each in variants]
        )
        distinct = {column.tobytes(): at for at, column in enumerate(columns.T)}
        return columns[:, list(distinct.values())]

    def _has_noise(self, variants: list[str]) -> bool:
        results = self._results
        return any(each.varies for each in results.experiment.uncertain) or bool(
            results.input_log.noisy & {*variants}
        )
