"""Sequential approximate Bayesian computation, with a regression adjustment.

The budget is spent in waves. After each, the runs that came nearest to the observed are taken, and a linear
regression of their inputs on their figures moves each to where it would have given the observed itself. The
next wave is drawn around those, twice as widely, and weights undo that preference. Where the nearest runs lie
in separate regions, each has a regression and a part of the next wave to itself.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import chdtri, logsumexp, ndtr, ndtri

from disco_core.experiment.inference.regions import regions_of
from disco_core.experiment.inference.sobol import sobol_points
from disco_core.experiment.inference.summaries import summaries_of
from disco_core.study.analysis.gauges import Gauge
from disco_core.study.analysis.inputs.pooling import as_observed, own_values
from disco_core.study.analysis.inputs.regression import Indices
from disco_core.study.analysis.intervals import Flags, Floats

DRAWS = 1000

_WAVES = (0.2, 0.32, 0.44, 0.58, 0.75, 1.0)
"""The share of the budget that is spent after each."""
_LEAST_WAVE = 30
_WIDENING = 4.0
"""Of a variance, from the draws to the next wave."""
_UNINFORMED = 0.7
_LEAST_KEPT = 120
_RUNS_A_SUMMARY = 12
_RIDGE = 1e-8
_MOST_WEIGHT = 8.0
_MARGIN = 1.05
"""Widens the draws, as a straight line leaves some of the truth out."""
_RESOLUTION = 0.005
"""A figure of a model with no noise is met within this share of its spread."""
_NEIGHBOURS, _MOST_COMPARED = 3, 600
_FAR = 2.0
_SLIGHT = 0.025
"""A region with less of the weight is outside the 95% ranges."""
_EDGE = 1e-9
_SPAN = math.sqrt(12)


class Model(Protocol):
    """What the method needs of a model and its budget."""

    @property
    def is_random(self) -> bool:
        """Whether runs at the same values of the unknown inputs may differ."""

    def allowance(self, share: float) -> int:
        """How many more runs spend that share of the budget."""

    def run(self, shares: Floats) -> list[Floats]:
        """For each gauge, its parts in a run at each row of the unknown inputs. All are NaN if it failed."""


class Posterior(NamedTuple):
    """Equally likely rows of `shares`, which rest on so many `kept` runs, and lie in so many `regions`.

    It `is_near` if some runs came as near to the observed as they did to each other.
    """

    shares: Floats
    kept: int
    is_near: bool
    regions: int


class _Proposal(NamedTuple):
    """A normal distribution of the inputs' normal scores, by its principal axes."""

    mean: Floats
    axes: Floats
    sds: Floats

    @classmethod
    def around(cls, scores: Floats, weights: Floats, is_bounded: Flags) -> _Proposal:
        """Wider than these draws, but not than the prior where they say nothing.

        Where the prior is not flat, it lies nearer to that than they do, as the prior times a root of the
        likelihood would. Or else each wave would move further into a tail than weights can undo.
        """
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(scores.T, aweights=weights)))
        variances = np.maximum(variances, 1e-12)
        widened = np.maximum(1 / (1 + (1 / variances - 1) / _WIDENING), variances)
        pull = 1 - np.minimum(widened / variances / _WIDENING, 1)
        mean = weights @ scores
        mean -= axes @ (pull * (np.where(is_bounded, 0.0, mean) @ axes))
        widened = np.where(variances > _UNINFORMED, np.maximum(variances, 1), widened)
        return cls(mean, axes, np.sqrt(widened))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        standard = ndtri(sobol_points(count, len(self.mean), rng).clip(_EDGE, 1 - _EDGE))
        return np.asarray(self.mean + standard * self.sds @ self.axes.T)

    def distances(self, scores: Floats) -> Floats:
        """Squared, in standard deviations."""
        return np.asarray((((scores - self.mean) @ self.axes / self.sds) ** 2).sum(axis=1))

    def log_density(self, scores: Floats) -> Floats:
        return np.asarray(-self.distances(scores) / 2 - np.log(self.sds).sum())


_Wave = list[tuple[_Proposal, int]]
"""How many runs are drawn from each proposal."""


def least_budget(inputs: int) -> int:
    """The fewest runs that say anything."""
    return 60 + 20 * inputs


def posterior(
    model: Model, gauges: Sequence[Gauge], is_bounded: Flags, seed: int, choices: Sequence[int] = ()
) -> Posterior | None:
    """Spends the model's budget. None if too few runs had a value of every observed figure.

    `choices` has, for each input, how many texts it chooses from, or 0.
    """
    rng, inputs = np.random.default_rng([seed, len(is_bounded)]), len(is_bounded)
    prior = _Proposal(np.zeros(inputs), np.eye(inputs), np.ones(inputs))
    runs = _Runs(gauges, is_bounded, prior, choices)
    adjusted: _Adjusted | None = None
    for share in _WAVES:
        count = model.allowance(share)
        if share < 1 and count < _LEAST_WAVE + 5 * inputs:
            continue
        if count:
            wave = [(prior, count)]
            if adjusted:
                wave = adjusted.next_wave(count, is_bounded)
            scores = np.vstack([proposal.draw(size, rng) for proposal, size in wave])
            runs.add(wave, scores, model.run(ndtr(scores)))
        adjusted = runs.adjusted(rng, model.is_random, is_last=share == 1)
    if adjusted is None:
        return None
    places = np.searchsorted(np.cumsum(adjusted.weights)[:-1], (np.arange(DRAWS) + 0.5) / DRAWS)
    shares = ndtr(adjusted.scores[rng.permutation(places)])
    regions = int((adjusted.masses > _SLIGHT).sum())
    return Posterior(shares, len(adjusted.scores), _is_near(adjusted.summaries), regions)


class _Adjusted(NamedTuple):
    """The kept runs' adjusted scores, their weights, and their summaries less the observed ones."""

    scores: Floats
    weights: Floats
    summaries: Floats
    regions: list[Indices]

    @property
    def masses(self) -> Floats:
        """Each region's share of the weight."""
        return np.array([self.weights[rows].sum() for rows in self.regions])

    def next_wave(self, count: int, is_bounded: Flags) -> _Wave:
        """Half of the runs go by the regions' weights, and half are shared out evenly."""
        shares = (self.masses + 1 / len(self.regions)) / 2
        sizes = np.diff(np.rint(count * np.append(0, shares.cumsum()))).astype(int)
        wave = []
        for rows, size in zip(self.regions, sizes.tolist(), strict=True):
            if size:
                weights = self.weights[rows] / self.weights[rows].sum()
                wave.append((_Proposal.around(self.scores[rows], weights, is_bounded), size))
        return wave


class _Moved(NamedTuple):
    """Some `rows` of the pool, at the `places` where they would have given the observed."""

    rows: Indices
    places: Floats
    regions: list[Indices]

    @classmethod
    def nearest(cls, count: int, distances: Floats, places: Floats, summaries: Floats) -> _Moved:
        rows = _nearest(distances, count)
        moved, regions = places[rows], regions_of(places[rows])
        for own in regions:
            moved[own] = _regressed(moved[own], summaries[rows[own]])
        return cls(rows, moved, regions)

    @property
    def volume(self) -> float:
        """That of a typical run's region."""
        logs = [len(own) * math.log(_volume(self.places[own])) for own in self.regions]
        return math.exp(sum(logs) / len(self.rows))


class _Runs:
    """All that had a value of every observed figure, and the proposals that they came from."""

    def __init__(
        self, gauges: Sequence[Gauge], is_bounded: Flags, prior: _Proposal, choices: Sequence[int]
    ) -> None:
        self._choices = choices
        self._gauges, self._is_bounded, self._prior = gauges, is_bounded, prior
        self._waves: list[_Wave] = []
        self._scores = np.empty((0, len(is_bounded)))
        self._parts = [np.empty((0, len(gauge.values), 2)) for gauge in gauges]

    def add(self, wave: _Wave, scores: Floats, parts: list[Floats]) -> None:
        is_whole = np.ones(len(scores), bool)
        for gauge, own in zip(self._gauges, parts, strict=True):
            if gauge.over > 1:  # A run that observed nothing is one of those that were pooled.
                is_whole &= np.isfinite(own[..., 1]).all(axis=1) & ~np.isinf(own[..., 0]).any(axis=1)
            else:
                is_whole &= np.isfinite(own_values(own)).any(axis=1)
        self._waves.append(wave)
        self._scores = np.vstack([self._scores, scores[is_whole]])
        self._parts = [np.vstack([old, new[is_whole]]) for old, new in zip(self._parts, parts, strict=True)]

    def adjusted(self, rng: np.random.Generator, is_random: bool, is_last: bool) -> _Adjusted | None:
        """None if there are too few runs."""
        if len(self._scores) < 10 + 2 * len(self._is_bounded):
            return None
        pool = self._pool()
        places = self._places(self._scores[pool])
        summaries = self._summaries(pool, places, rng, is_random, is_last)
        distances = ((summaries / _spreads(summaries)) ** 2).sum(axis=1)
        wanted = max(len(self._scores) ** 0.8, _RUNS_A_SUMMARY * summaries.shape[1])
        count = int(min(wanted, 0.7 * len(pool)))
        kept = _Moved.nearest(count, distances, places, summaries)
        # Fewer runs are less steady, and better only where the regression is not straight.
        while count // 2 >= max(_LEAST_KEPT, _RUNS_A_SUMMARY * summaries.shape[1]):
            count //= 2
            fewer = _Moved.nearest(count, distances, places, summaries)
            if fewer.volume > 0.85 * kept.volume:
                break
            kept = fewer
        drawn = self._scores[pool[kept.rows]]
        scores = self._among_choices(self._scores_at(kept.places), drawn)
        weights = self._weights(scores, drawn, kept.regions)
        return _Adjusted(scores, weights, summaries[kept.rows], kept.regions)

    def _pool(self) -> Indices:
        """The runs that the latest wave might have had."""
        distances = np.min([proposal.distances(self._scores) for proposal, _ in self._waves[-1]], axis=0)
        count = int((distances < chdtri(len(self._is_bounded), 5e-4)).sum())
        return np.sort(np.argsort(distances)[: max(count, 2 * _LEAST_WAVE)])

    def _summaries(
        self, pool: Indices, places: Floats, rng: np.random.Generator, is_random: bool, is_last: bool
    ) -> Floats:
        """Of each run in the pool, less the observed ones."""
        most_over = math.inf
        if not is_last:  # Early on, a polynomial is too crude to average noise around.
            most_over = 4 ** len(self._waves)
        samples = as_observed(
            self._gauges, [parts[pool] for parts in self._parts], places, rng, most_over=most_over
        )
        columns = []
        for gauge, parts, sample in zip(self._gauges, self._parts, samples, strict=True):
            sds = gauge.sds
            if not (is_random or sds.any()):
                [(_, count)] = self._waves[0]
                sds = np.full(len(sds), _resolution(own_values(parts[:count]) - gauge.values))
                sample = sample + sds * rng.standard_normal(sample.shape)
            both = np.vstack([sample, gauge.values])
            if gauge.is_curve:
                both = summaries_of(both, gauge.times, sds)
            gaps = np.nan_to_num(both[:-1] - both[-1], nan=1.0)
            columns.append(np.where(np.abs(gaps) > 1e-12 * np.abs(both[-1]), gaps, 0.0))
        return np.hstack(columns)

    def _places(self, scores: Floats) -> Floats:
        """Where figures are likeliest to be linear: a bounded input as it is, any other by its score."""
        return np.where(self._is_bounded, _SPAN * ndtr(scores), scores)

    def _scores_at(self, places: Floats) -> Floats:
        """What was moved beyond a bound is folded back."""
        folded = 1 - np.abs(places / _SPAN % 2 - 1)
        return np.where(self._is_bounded, ndtri(folded.clip(_EDGE, 1 - _EDGE)), places.clip(-6, 6))

    def _among_choices(self, moved: Floats, drawn: Floats) -> Floats:
        """Texts have no order, so a run is not moved to one that none of the kept runs had."""
        scores = moved.copy()
        for at in np.flatnonzero(self._choices).tolist():
            new, old = (np.floor(self._choices[at] * ndtr(each[:, at])) for each in (moved, drawn))
            scores[:, at] = np.where(np.isin(new, old), moved[:, at], drawn[:, at])
        return scores

    def _weights(self, moved: Floats, drawn: Floats, regions: list[Indices]) -> Floats:
        """Within a region they go by where the runs were moved to, and among regions by where they ran."""
        own, before = self._log_weights(moved), self._log_weights(drawn)
        logs = np.empty(len(moved))
        for rows in regions:
            capped = _capped(own[rows])
            logs[rows] = capped - logsumexp(capped) + logsumexp(_capped(before[rows]))
        weights = np.exp(logs - logs.max()) + _EDGE / len(logs)
        return np.asarray(weights / weights.sum())

    def _log_weights(self, scores: Floats) -> Floats:
        """The prior's density over that of all the waves together."""
        proposals = chain.from_iterable(self._waves)
        densities = [math.log(count) + proposal.log_density(scores) for proposal, count in proposals]
        return np.asarray(self._prior.log_density(scores) - logsumexp(densities, axis=0))


def _capped(log_weights: Floats) -> Floats:
    return np.asarray(np.minimum(log_weights, np.median(log_weights) + math.log(_MOST_WEIGHT)))


def _resolution(gaps: Floats) -> float:
    """How nearly a model with no noise must meet the observed, from its first runs' gaps to that.

    Where a figure grows steeply, its spread is that of the largest runs, and says nothing of the others.
    """
    gaps = np.nan_to_num(gaps)
    spread = gaps.std(axis=0).max()
    nearby = 3 * np.quantile(np.abs(gaps).max(axis=1), 0.2)
    return float(_RESOLUTION * min(spread, nearby or spread))


def _spreads(summaries: Floats) -> Floats:
    """By column, one that a few wild runs do not inflate, and that is above 0."""
    deviations = np.abs(summaries - np.median(summaries, axis=0))
    spreads = np.maximum(np.median(deviations, axis=0), 0.1 * deviations.mean(axis=0))
    return np.where(spreads > 0, spreads, 1.0)


def _nearest(distances: Floats, count: int) -> Indices:
    """With all that are as near as the last. If enough hit the observed exactly, only those."""
    if (distances == 0).sum() >= count / 2:
        return np.flatnonzero(distances == 0)
    return np.flatnonzero(distances <= np.partition(distances, count - 1)[count - 1])


def _regressed(places: Floats, summaries: Floats) -> Floats:
    """Each run's inputs, moved to where its summaries would be 0, and spread by the fit's own error."""
    runs, mean = len(places), summaries.mean(axis=0)
    scale = summaries.std(axis=0)
    scale[summaries.min(axis=0) == summaries.max(axis=0)] = np.inf
    left, sizes, right = np.linalg.svd((summaries - mean) / scale, full_matrices=False)
    rank = min(int((sizes**2 > _RIDGE * runs).sum()), runs // 4)
    left, sizes, right = left[:, :rank], sizes[:rank], right[:rank]
    # Beyond the runs, a straight line says nothing.
    target = right @ ((np.clip(0, summaries.min(axis=0), summaries.max(axis=0)) - mean) / scale) / sizes
    centred = places - places.mean(axis=0)
    slopes = left.T @ centred
    leverage = np.minimum(1 / runs + (left**2).sum(axis=1, keepdims=True), 0.9)
    residuals = (centred - left @ slopes) / np.sqrt(1 - leverage)
    # The last factor makes up for the tails that a small sample lacks.
    spread = math.sqrt(1 + 1 / runs + float(target @ target)) * (_MARGIN + 8 / (runs - rank))
    return np.asarray(places.mean(axis=0) + target @ slopes + spread * residuals)


def _volume(places: Floats) -> float:
    """The geometric mean of the standard deviations along the principal axes."""
    variances = np.linalg.eigvalsh(np.atleast_2d(np.cov(places.T)))
    return float(np.exp(np.log(np.maximum(variances, 1e-300)).mean() / 2))


def _is_near(summaries: Floats) -> bool:
    """Whether the observed, at 0, has neighbours among the kept runs as they have among each other."""
    from scipy.spatial.distance import cdist

    is_constant = summaries.min(axis=0) == summaries.max(axis=0)
    if summaries[0, is_constant].any():
        return False
    if is_constant.all():
        return True
    varied = summaries[:, ~is_constant] / summaries[:, ~is_constant].std(axis=0)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(varied.T)))
    white = varied @ axes / np.sqrt(np.maximum(variances, 0) + 1e-4)
    if (np.abs(summaries).sum(axis=1) == 0).any():
        return True
    own = np.sort(cdist(white[-_MOST_COMPARED:], white), axis=1)[:, 1 : _NEIGHBOURS + 1].mean(axis=1)
    seen = np.sort(np.linalg.norm(white, axis=1))[:_NEIGHBOURS].mean()
    return bool(seen <= max(_FAR * np.quantile(own, 0.99), 1.0))
