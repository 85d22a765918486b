"""Sobol's indices of a model with noise.

Part of the budget goes to single runs at Sobol points, to which polynomials are fitted. Their indices are
known exactly, and the runs that a polynomial was not fitted to correct those to the first order. What the
polynomials miss is measured by the pick-and-freeze estimators of Saltelli and of Jansen, on the residuals. So
a poor fit widens the intervals, and biases nothing. Each pick-and-freeze block is run with two sets of random
numbers, and only products across the two count, so that noise cannot pass for an effect.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from disco_core.study.analysis.inputs.regression import Indices, Sums, lowest_degrees, products, select
from disco_core.study.analysis.intervals import Flags, Floats, t_quantile

_SINGLES_SHARE = 0.6
_FOLDS = 4
_DEGREE = 10
_CANDIDATES, _MORE_CANDIDATES = 200, 100
_MOST_FITTED = 16_384
_CHUNK = 4096
_LEAST_BLOCKS = 12
_LEAST_FACTORS = 2
_MARGIN = 1.15
"""Widens each interval, for what the terms were chosen by and the estimate does not see."""
_LEAST_HALF_WIDTH = 1e-3
"""Of a share. Something rare may always lie between the runs."""


class Model(Protocol):
    """What the estimator needs of a model and its budget."""

    @property
    def is_random(self) -> bool:
        """Whether any run so far has drawn a random number."""

    def allowance(self, share: float) -> int:
        """How many more runs spend that share of the budget."""

    def run(self, shares: Floats, sharing: int) -> Floats:
        """The same metrics for each row of inputs. So many rows in turn have the same random numbers."""


class Sobol(NamedTuple):
    """The indices by input and metric, and by metric the `chance`: the share of all variance that is noise.

    A metric `is_explained` if its expected value is seen to depend on the inputs. Those inputs that were
    `screened` out were not measured one by one. `shares` and `values` are the single runs.
    """

    first: Floats
    total: Floats
    first_half_width: Floats
    total_half_width: Floats
    chance: Floats
    is_explained: Flags
    screened: Indices
    shares: Floats
    values: Floats

    @property
    def is_undecided(self) -> Flags:
        """By metric: the inputs seem to cause most of its variance, but the runs are too few to be sure."""
        return np.asarray(~self.is_explained & (self.total_half_width > 0).any(axis=0) & (self.chance < 0.5))


class _Estimate(NamedTuple):
    """Parts of the variance, with an arm of each one's 95% interval."""

    value: Floats
    arm: Floats


def least_budget(inputs: int) -> int:
    """The fewest runs that say anything."""
    return 80 + 4 * inputs


def sobol_points(count: int, inputs: int, rng: np.random.Generator) -> Floats:
    """The first points of a scrambled Sobol sequence."""
    from scipy.stats import qmc

    points: Floats = qmc.Sobol(inputs, rng=rng).random_base2(math.ceil(math.log2(max(count, 1))))[:count]
    return points


def sobol_indices(model: Model, inputs: int, seed: int) -> Sobol:
    """Spends the model's budget."""
    rngs = np.random.default_rng([seed, inputs]).spawn(_FOLDS + 1)
    in_fold = model.allowance(_SINGLES_SHARE) // _FOLDS
    shares = np.stack([sobol_points(in_fold, inputs, rng) for rng in rngs[1:]], axis=1).reshape(-1, inputs)
    values = model.run(shares, 1)
    centre, scale = values.mean(axis=0), values.std(axis=0)
    is_constant = values.min(axis=0) == values.max(axis=0)
    scale[is_constant] = 1.0
    fits = _Fits(shares, (values - centre) / scale)

    sets, left = 1 + model.is_random, model.allowance(1.0)
    factor_of = _factors(fits.importance(), max(left // (sets * _LEAST_BLOCKS) - 2, _LEAST_FACTORS))
    size = int(factor_of.max()) + 3
    points = _blocks(max(left // (sets * size), _FOLDS), factor_of, rngs[0])
    repeated = np.repeat(points[:, np.newaxis], sets, axis=1).reshape(-1, inputs)
    outputs = (model.run(repeated, size).reshape(len(points), sets, size, -1) - centre) / scale
    residuals = outputs - fits.predict(points)[:, np.newaxis]
    is_grouped = np.bincount(factor_of)[factor_of] > 1

    first, total, variance = _of_residuals(residuals[:, 0], residuals[:, -1], factor_of, is_grouped)
    whole = fits.parts[-1] + variance.value
    is_explained = (whole > np.hypot(fits.arms(-1), variance.arm)) & ~is_constant
    noise = _noise(outputs, fits.unexplained, variance, is_explained)
    chance = noise / np.maximum(noise + np.maximum(whole, 0), 1e-300)
    whole = np.where(is_explained, whole, np.inf)
    first = fits.shares(slice(inputs), first, variance, whole)
    total = fits.shares(slice(inputs, -1), total, variance, whole)
    has_moved = (outputs[:, :, 2:] != outputs[:, :, :1]).any(axis=(0, 1))[factor_of]
    totals = np.where(has_moved | (total.value > total.arm), total.value, 0.0)
    unknown = np.where(is_constant, 0.0, 1.0)
    first_arm, total_arm = (np.where(is_explained, each.arm, unknown) for each in (first, total))
    screened = np.flatnonzero(is_grouped)
    firsts = np.minimum(first.value, totals)
    return Sobol(firsts, totals, first_arm, total_arm, chance, is_explained, screened, shares, values)


class _Fits:
    """For each fold of the single runs, each metric's polynomial as the other folds give it.

    `parts` has their corrected variances by metric: the first-order ones, the total ones, and last the whole.
    """

    def __init__(self, shares: Floats, values: Floats) -> None:
        self._runs, self._inputs = shares.shape
        self._degrees = _candidates(shares[:_MOST_FITTED], values[:_MOST_FITTED])
        is_in = self._degrees > 0
        is_alone = is_in & (is_in.sum(axis=1, keepdims=True) == 1)
        self._belongs = np.hstack([is_alone, is_in, is_in.any(axis=1, keepdims=True)]).astype(float)
        self._coefficients = self._fit(shares[:_MOST_FITTED], values[:_MOST_FITTED])
        own = np.mean([self._belongs.T @ each**2 for each in self._coefficients], axis=0)
        self.unexplained = np.zeros(values.shape[1])
        """By metric, the mean square of the residuals."""
        means, squares, with_whole = self._corrections(shares, values)
        self.parts: Floats = own + means
        self._variances = np.maximum(squares - means**2, 0) / self._runs
        self._covariances = (with_whole - means * means[-1]) / self._runs

    def importance(self) -> Floats:
        """For each input, the greatest share of any metric's variance that it seems to have a hand in."""
        return np.asarray(self.parts[self._inputs : -1].max(axis=1, initial=0))

    def predict(self, blocks: Floats) -> Floats:
        """By block, point and metric. The blocks take the folds' polynomials in turn."""
        predicted = np.empty((*blocks.shape[:2], self.parts.shape[1]))
        for fold, coefficients in enumerate(self._coefficients):
            points = blocks[fold::_FOLDS].reshape(-1, self._inputs)
            used = np.flatnonzero(coefficients.any(axis=1))
            parts = [
                _terms(points[rows], self._degrees[used]) @ coefficients[used]
                for rows in _chunks(len(points))
            ]
            predicted[fold::_FOLDS] = np.vstack(parts).reshape(-1, *predicted.shape[1:])
        return predicted

    def arms(self, part: int) -> Floats:
        """Of a part's 95% interval, by metric."""
        return np.asarray(self._t * np.sqrt(self._variances[part]))

    def shares(self, parts: slice, missed: _Estimate, all_missed: _Estimate, whole: Floats) -> _Estimate:
        """These parts, with what the polynomials have missed of them, over the whole variance."""
        share = ((self.parts[parts] + missed.value) / whole).clip(0, 1)
        variance = (
            self._variances[parts] - 2 * share * self._covariances[parts] + share**2 * self._variances[-1]
        )
        arm = np.sqrt(self._t**2 * np.maximum(variance, 0) + missed.arm**2 + (share * all_missed.arm) ** 2)
        return _Estimate(share, (_MARGIN * arm / whole).clip(_LEAST_HALF_WIDTH, 1))

    @property
    def _t(self) -> Floats:
        return t_quantile(np.array(self._runs / _FOLDS - 1))

    def _fit(self, shares: Floats, values: Floats) -> list[Floats]:
        """For each fold, by term and metric."""
        sums = [
            Sums.of(_terms(shares[at::_FOLDS], self._degrees), values[at::_FOLDS]) for at in range(_FOLDS)
        ]
        fits = []
        for fold in range(_FOLDS):
            others = Sums._make(map(sum, zip(*sums[:fold], *sums[fold + 1 :], strict=True)))
            forced = 1 + self._inputs * (others.runs >= 10 * self._inputs)
            coefficients = np.zeros((len(self._degrees), values.shape[1]))
            for metric in range(values.shape[1]):
                chosen, own = select(others, metric, forced)
                coefficients[chosen, metric] = own
            fits.append(coefficients)
        return fits

    def _corrections(self, shares: Floats, values: Floats) -> Floats:
        """Of twice each residual times each part of its fit: means, squares, and products with the last."""
        moments = np.zeros((3, self._belongs.shape[1], values.shape[1]))
        for fold, coefficients in enumerate(self._coefficients):
            used = np.flatnonzero(coefficients.any(axis=1))
            own_shares, own_values = shares[fold::_FOLDS], values[fold::_FOLDS]
            for rows in _chunks(len(own_shares)):
                terms = _terms(own_shares[rows], self._degrees[used])
                residuals = own_values[rows] - terms @ coefficients[used]
                self.unexplained += (residuals**2).sum(axis=0) / self._runs
                for metric in range(values.shape[1]):
                    parts = terms @ (coefficients[used, metric, np.newaxis] * self._belongs[used])
                    parts *= 2 * residuals[:, metric, np.newaxis]
                    moments[..., metric] += (
                        parts.sum(axis=0),
                        (parts * parts).sum(axis=0),
                        parts[:, -1] @ parts,
                    )
        return np.asarray(moments / self._runs)


def _chunks(count: int) -> Iterator[slice]:
    return (slice(start, start + _CHUNK) for start in range(0, count, _CHUNK))


def _terms(shares: Floats, degrees: NDArray[np.int64]) -> Floats:
    """Products of Legendre's polynomials, which have a variance of 1 and no correlation."""
    powers = np.polynomial.legendre.legvander(2 * shares.T - 1, _DEGREE) * np.sqrt(
        2 * np.arange(_DEGREE + 1) + 1
    )
    return products(np.ascontiguousarray(powers.swapaxes(1, 2)), degrees)


def _candidates(shares: Floats, values: Floats) -> NDArray[np.int64]:
    """The terms of the lowest degrees, and products of the terms in one input that stand out most."""
    inputs = shares.shape[1]
    lowest = lowest_degrees(
        inputs, _DEGREE, min(max(_CANDIDATES, 3 * inputs + 1), max(len(shares), 2 * inputs + 1))
    )
    alone = np.vstack([degree * np.eye(inputs, dtype=np.int64) for degree in range(1, _DEGREE + 1)])
    overlaps = sum(_terms(shares[rows], alone).T @ values[rows] for rows in _chunks(len(shares)))
    weights = (np.asarray(overlaps) ** 2).max(axis=1, initial=0) / len(shares) ** 2
    leading = np.argsort(-weights)[:24]
    found = {}
    for size in (1, 2, 3):
        for group in itertools.combinations(leading.tolist(), size):
            if len({term % inputs for term in group}) == size:
                found[group] = math.prod(weights[term] for term in group)
    count = min(_MORE_CANDIDATES, len(shares) // 4)
    more = [
        alone[list(group)].sum(axis=0) for group in sorted(found, key=found.__getitem__, reverse=True)[:count]
    ]
    return np.array(list(dict.fromkeys(map(tuple, [*lowest.tolist(), *np.array(more).tolist()]))))


def _factors(importance: Floats, most: int) -> Indices:
    """Each input's factor. If they are too many for the budget, all but the leaders share the last."""
    if len(importance) <= most:
        return np.arange(len(importance))
    ranks = np.argsort(np.argsort(-importance, kind="stable"))
    return np.asarray(np.minimum(ranks, most - 1))


def _blocks(count: int, factor_of: Indices, rng: np.random.Generator) -> Floats:
    """By block, point and input: two points, and for each factor the first with that factor of the second."""
    first, second = np.split(sobol_points(count, 2 * len(factor_of), rng)[:, np.newaxis], 2, axis=2)
    is_swapped = factor_of == np.arange(factor_of.max() + 1)[:, np.newaxis]
    return np.concatenate([first, second, np.where(is_swapped, second, first)], axis=1)


def _of_residuals(one: Floats, other: Floats, factor_of: Indices, is_grouped: Flags) -> list[_Estimate]:
    """The residuals' first-order, total and whole variance, from blocks under two sets of random numbers."""
    one, other = one - one.mean(axis=(0, 1)), other - other.mean(axis=(0, 1))
    steps, other_steps = one[:, 1:] - one[:, :1], other[:, 1:] - other[:, :1]
    halved = steps * other_steps / 2
    # Steps cancel the noise that the points of a block share. All the points together average the rest.
    by_step, by_point = _mean(halved[:, 0]), _mean((one * other).mean(axis=1))
    whole = _Estimate(*np.where(by_step.arm <= by_point.arm, by_step, by_point))
    most = np.maximum(whole.value, 0) + whole.arm
    with np.errstate(all="ignore"):  # What might well be noise is left out of the estimate, not the interval.
        likely = np.nan_to_num(whole.value * (1 - (whole.arm / whole.value) ** 2 / 2)).clip(0, most)
    likely = np.where(whole.value > 0, likely, 0.0)
    total = _mean(halved[:, 1:])
    first = _mean((other[:, 1:2] * steps[:, 1:] + one[:, 1:2] * other_steps[:, 1:]) / 2)
    most_total = np.minimum(np.maximum(total.value, 0) + total.arm, most)
    total = _within(total, likely, most)
    first = _within(first, total.value, most_total)
    is_grouped = is_grouped[:, np.newaxis]
    found = []
    for each in (first, total):
        value, arm = each.value[factor_of], each.arm[factor_of]
        found.append(
            _Estimate(np.where(is_grouped, 0.0, value), np.where(is_grouped, most_total[factor_of], arm))
        )
    return [*found, _within(whole, likely, most)]


def _noise(outputs: Floats, unexplained: Floats, missed: _Estimate, is_explained: Flags) -> Floats:
    """Its variance by metric, from the blocks' two sets or, where that is surer, from the single runs.

    The blocks have few random numbers among them, and may never meet a rare event.
    """
    paired = ((outputs[:, 0] - outputs[:, -1]) ** 2).mean(axis=(0, 1)) / 2
    if outputs.shape[1] == 1:
        return np.asarray(paired)
    single = unexplained - missed.value
    is_surer = missed.arm < 2 * math.sqrt(2 / len(outputs)) * single
    is_steady = is_explained & (paired == 0)
    return np.where(is_surer & ~is_steady, single, paired)


def _mean(by_block: Floats) -> _Estimate:
    """Products have long tails, of which few blocks show little. Hence the fewer degrees of freedom."""
    count = len(by_block)
    t = t_quantile(np.array(count / 3))
    return _Estimate(by_block.mean(axis=0), t * by_block.std(axis=0, ddof=1) / math.sqrt(count))


def _within(estimate: _Estimate, likely: Floats, most: Floats) -> _Estimate:
    """A variance is not below 0, and a part is not above the whole."""
    value = np.clip(estimate.value, 0, likely)
    low = np.clip(estimate.value - estimate.arm, 0, most)
    high = np.minimum(np.maximum(estimate.value, 0) + estimate.arm, most)
    return _Estimate(value, np.maximum(high - value, value - low))
