"""How a figure's expected value depends on some inputs: a polynomial with the terms that the runs support."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from disco_core.study.analysis.intervals import Floats

Indices = NDArray[np.intp]

_MOST_TERMS = 150
_CANDIDATES = 120
_RUNS_A_TERM = 4
_RUNS_A_FORCED_TERM = 10
_DEGREE = 4
_MOST_CATEGORIES = 12
_ROUNDING = 1e-10


class Sums(NamedTuple):
    """All that least squares needs of some runs: their number, and the products of terms and of values."""

    runs: int
    gram: Floats
    moments: Floats
    """By term and figure."""
    squares: Floats

    @classmethod
    def of(cls, terms: Floats, values: Floats) -> Sums:
        """Each has a row for each run."""
        return cls(len(terms), terms.T @ terms, terms.T @ values, (values * values).sum(axis=0))


def select(sums: Sums, figure: int, forced: int = 1) -> tuple[Indices, Floats]:
    """One figure's terms and coefficients: the first `forced`, and each that noise would not give.

    This is forward selection, on a Cholesky factor that grows by a row for each term.
    """
    gram, candidates = sums.gram, len(sums.gram)
    most = max(min(sums.runs // _RUNS_A_TERM, _MOST_TERMS, candidates), 1)
    factor, chosen = np.zeros((most, candidates)), list[int]()
    lengths, overlaps = gram.diagonal().copy(), sums.moments[:, figure].copy()
    least_length, left = _ROUNDING * lengths + 1e-300, float(sums.squares[figure])
    threshold, exact = 2 * math.log(candidates + 1), _ROUNDING * left
    waiting = list(range(min(forced, candidates)))
    while len(chosen) < most:
        gains = overlaps**2 / np.where(lengths > least_length, lengths, np.inf)
        if waiting:
            term = waiting.pop(0)
            if lengths[term] <= least_length[term]:
                continue
        else:
            term = int(gains.argmax())
            noise = (left - gains[term]) / max(sums.runs - len(chosen) - 1, 1)
            if gains[term] <= max(threshold * noise, exact):
                break
        row = (gram[term] - factor[: len(chosen), term] @ factor[: len(chosen)]) / math.sqrt(lengths[term])
        overlaps -= row * overlaps[term] / row[term]
        lengths -= row * row
        lengths[term], left = 0.0, left - gains[term]
        factor[len(chosen)] = row
        chosen.append(term)
    terms = np.array(chosen, np.intp)
    return terms, np.linalg.solve(gram[np.ix_(terms, terms)], sums.moments[terms, figure])


def lowest_degrees(inputs: int, degree: int, count: int) -> NDArray[np.int64]:
    """Each input's degree in up to so many terms, in order of the product of each degree plus 1.

    That gives the constant, the slopes, the squares, and high powers of one input before products of many.
    """
    rows: list[tuple[tuple[int, int], ...]] = [()]
    for size in range(2, 8 * degree + 1):
        for term in _terms_of_size(size, 0, inputs, degree):
            if len(rows) == max(count, inputs + 1):
                break
            rows.append(term)
    degrees = np.zeros((len(rows), inputs), np.int64)
    for row, term in enumerate(rows):
        for at, power in term:
            degrees[row, at] = power
    return degrees


def _terms_of_size(size: int, first: int, inputs: int, degree: int) -> Iterator[tuple[tuple[int, int], ...]]:
    if size == 1:
        yield ()
        return
    for power in range(min(size - 1, degree), 0, -1):
        if size % (power + 1) == 0:
            for at in range(first, inputs):
                for rest in _terms_of_size(size // (power + 1), at + 1, inputs, degree):
                    yield ((at, power), *rest)


def products(powers: Floats, degrees: NDArray[np.int64]) -> Floats:
    """Each term in each run. `powers` are by input, degree and run."""
    terms = np.ones((len(degrees), powers.shape[2]))
    for at, own in enumerate(powers):
        used = np.flatnonzero(degrees[:, at])
        terms[used] *= own[degrees[used, at]]
    return terms.T


def as_numbers(columns: list[NDArray[Any]], runs: int) -> Floats:
    """A row for each run. A column of text becomes one of 0 and 1 for each of its values but the first."""
    numbers = [np.empty((runs, 0))]
    for values in columns:
        if values.dtype.kind in "biuf":
            numbers.append(np.nan_to_num(values.astype(float))[:, np.newaxis])
        else:
            codes = np.unique(values.astype(str), return_inverse=True)[1]
            numbers.append(
                1.0 * (codes[:, np.newaxis] == np.arange(1, min(codes.max() + 1, _MOST_CATEGORIES)))
            )
    return np.hstack(numbers)


class Fit(NamedTuple):
    """By run and figure: the expected value, and the `leverage`, which is its variance over that of a run.

    A `residual` is what the fit would have missed had that run been left out.
    """

    means: Floats
    residuals: Floats
    leverage: Floats


class Regression:
    """On some runs' inputs, of which `as_numbers` gives a row for each run. They may depend on each other."""

    def __init__(self, inputs: Floats) -> None:
        runs, count = inputs.shape
        self._centre, self._scale = inputs.mean(axis=0), inputs.std(axis=0)
        self._scale[self._scale == 0] = 1.0
        self._degrees = lowest_degrees(count, _DEGREE, _CANDIDATES)
        self._terms = self._terms_at(inputs)
        self._gram = self._terms.T @ self._terms
        # A slope or a bend that is too slight to be sure of is still there.
        self._forced = 1 + count * min(runs // (_RUNS_A_FORCED_TERM * max(count, 1)), 2)

    def fit(self, values: Floats) -> Fit:
        """`values` has a row for each run, and a column for each figure."""
        means, leverage = np.empty(values.shape), np.empty(values.shape)
        for figure, (chosen, coefficients) in enumerate(self._selections(values)):
            terms = self._terms[:, chosen]
            means[:, figure] = terms @ coefficients
            leverage[:, figure] = (terms @ np.linalg.inv(self._gram[np.ix_(chosen, chosen)]) * terms).sum(
                axis=1
            )
        means += values.mean(axis=0)
        leverage = leverage.clip(0, 0.9)
        return Fit(means, (values - means) / (1 - leverage), leverage)

    def predict(self, values: Floats, inputs: Floats) -> Floats:
        """The expected values at other inputs. They stay within those that the runs have shown."""
        terms = self._terms_at(inputs)
        means = [terms[:, chosen] @ coefficients for chosen, coefficients in self._selections(values)]
        predicted: Floats = np.transpose(means) + values.mean(axis=0)
        return predicted.clip(values.min(axis=0), values.max(axis=0))

    def _selections(self, values: Floats) -> Iterator[tuple[Indices, Floats]]:
        centred = values - values.mean(axis=0)
        sums = Sums(len(values), self._gram, self._terms.T @ centred, (centred * centred).sum(axis=0))
        return (select(sums, figure, self._forced) for figure in range(values.shape[1]))

    def _terms_at(self, inputs: Floats) -> Floats:
        standard = ((inputs - self._centre) / self._scale).T
        return products(np.polynomial.hermite_e.hermevander(standard, _DEGREE).swapaxes(1, 2), self._degrees)
