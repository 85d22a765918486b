"""The distribution behind a sample of times, of which some may only be known to be longer."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from ..traffic import Floats

_FAMILIES = {
    "exponential": stats.expon,
    "lognormal": stats.lognorm,
    "gamma": stats.gamma,
    "weibull": stats.weibull_min,
}
_MOST_ESTIMATED_FROM = 6000
_TESTED = np.array([0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99, 0.998])
_KEPT = np.concatenate([np.arange(0.04, 0.9, 0.04), [0.91, 0.94, 0.96, 0.975, 0.985, 0.992, 0.996, 0.999]])
"""The shares at which the data's own distribution is cut. Each part becomes its mean."""
_TAIL = ((0.4, 0.23), (0.3, 0.82), (0.2, 1.65), (0.1, 3.3))
"""Parts of an exponential distribution with a mean of 1: the share of each, and its mean."""
_REJECTED = 0.01


@dataclass(frozen=True)
class Estimate:
    """A `cell` for a table, with the relative `error` of its mean.

    It is `named`, or has `values` and `weights`.
    """

    cell: str
    error: float
    named: Any = None
    values: Floats | None = None
    weights: Floats | None = None

    def survival(self, times: Floats) -> Floats:
        """The chance of a draw above each time."""
        if self.values is None or self.weights is None:
            return np.asarray(self.named.sf(times))
        above = np.append(self.weights[::-1].cumsum()[::-1], 0)
        return np.asarray(above[np.searchsorted(self.values, times, "right")])

    def draws_above(self, times: Floats, rng: np.random.Generator) -> Floats:
        """A draw for each time, given that it lies above that; infinite where none can."""
        chances = self.survival(times) * (1 - rng.random(len(times)))
        if self.values is None or self.weights is None:
            return np.asarray(self.named.isf(chances))
        above = np.append(0, self.weights[::-1].cumsum()[:-1])
        return np.append(np.inf, self.values[::-1])[np.searchsorted(above, chances, "left")]

    @property
    def name(self) -> str:
        """For a sentence."""
        if self.cell.startswith("empirical"):
            return "the data's own distribution"
        return self.cell


def short(number: float) -> str:
    """With the digits that matter."""
    return np.format_float_positional(number, 4, fractional=False, trim="-")


def estimate(times: Floats, resolution: float, is_cut: NDArray[np.bool_] | None = None) -> Estimate:
    """The simplest named distribution that fits in the tail too, and otherwise the data's own.

    A time that `is_cut` ended early for another cause, as a patience does when the service starts.
    """
    if is_cut is None:
        is_cut = np.zeros(len(times), bool)
    fractions, powers = np.frexp(times)
    times = np.ldexp(
        fractions.round(7), powers
    )  # Differences of epochs that should be equal are not quite so.
    ended = times[~is_cut]
    error = 1 / math.sqrt(len(ended))
    if not is_cut.any() and len(ended) > 4 and ended.any():
        error *= ended.std(ddof=1) / ended.mean()
    is_fixed = np.ptp(ended) <= 1e-6 * ended.max() and not (times > ended.max() * (1 + 1e-6)).any()
    if is_fixed and (len(ended) > 2 or not ended.any()):
        return Estimate(f"{ended.mean():.6g}", 0.0, values=ended[:1], weights=np.ones(1))
    rng = np.random.default_rng(0)
    spread = np.abs(times + resolution * (rng.random(len(times)) - 0.5))  # A clock's steps are not the law's.
    is_few = len(np.unique(ended)) <= min(5, len(ended) / 10)
    if spread.min() <= 0 or is_few:
        return _own(times, is_cut, error)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # A poor estimate may overflow, and is then rejected by its test.
        fitting = (each for each in _candidates(spread, is_cut, rng) if _fits(each[1], spread, is_cut))
        name, law = next(fitting, ("", None))
        if law is None:
            return _own(times, is_cut, error)
        if not is_cut.any():  # A queue needs the mean to be exactly the sample's.
            law = law.dist(*law.args[:-1], law.args[-1] * ended.mean() / law.mean())
        return Estimate(_cell(name, law), error, law)


def observed_survival(times: Floats, is_cut: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    """Kaplan and Meier's estimate: the distinct times, and the chance of lasting beyond each."""
    curve = stats.ecdf(stats.CensoredData.right_censored(times, is_cut)).sf
    return curve.quantiles, curve.probabilities


def _candidates(times: Floats, is_cut: NDArray[np.bool_], rng: np.random.Generator) -> list[tuple[str, Any]]:
    """Each family at its likeliest, the best by Schwarz's criterion first."""
    count = int((~is_cut).sum())
    found = [("exponential", stats.expon(0, times.sum() / count))]
    chosen = rng.permutation(len(times))[: int(_MOST_ESTIMATED_FROM * min(len(times) / count, 1.5))]
    times, is_cut = times[chosen], is_cut[chosen]
    if (~is_cut).sum() < 5:
        return found
    sample = times
    if is_cut.any():
        sample = stats.CensoredData.right_censored(times, is_cut)
    for name in list(_FAMILIES)[1:]:
        if is_cut.any() and name == "gamma":
            continue  # It is slow to estimate from cut times, and Weibull's has the same shapes.
        try:
            parameters = _FAMILIES[name].fit(sample, 1.0, floc=0, scale=found[0][1].mean())
        except (stats.FitError, ValueError):
            continue
        if name != "weibull" or parameters[0] > 0.2:
            found.append((name, _FAMILIES[name](*parameters)))

    def criterion(candidate: tuple[str, Any]) -> float:
        law = candidate[1]
        likelihood = law.logpdf(times[~is_cut]).sum() + law.logsf(times[is_cut]).sum()
        return float((len(law.args) - 1) * math.log((~is_cut).sum()) - 2 * likelihood)

    return sorted(found, key=criterion)


def _fits(law: Any, times: Floats, is_cut: NDArray[np.bool_]) -> bool:
    """Whether as many times end in each stretch, far out too, as the law's hazard there gives."""
    ended = times[~is_cut]
    shares = _TESTED[np.minimum(_TESTED, 1 - _TESTED) * len(ended) >= 5]
    shares = shares[:: max(1, math.ceil(80 / len(ended)))]
    edges = np.concatenate([[0], np.quantile(ended, shares), [np.inf]])
    with np.errstate(all="ignore"):
        hazards, limits = -law.logsf(times), -law.logsf(edges)
        expected = np.diff([np.minimum(hazards, limit).sum() for limit in limits])
        seen = np.histogram(ended, edges)[0]
        # A huge sample would reject a law for the error of its estimate, or for a misfit of no account.
        misfit = ((seen - expected) ** 2 / expected).sum() * min(_MOST_ESTIMATED_FROM / 2 / len(ended), 1)
    if len(seen) > len(law.args) and not stats.chi2.sf(misfit, len(seen) - len(law.args) + 1) > _REJECTED:
        return False
    if is_cut.any() or len(ended) < 20:
        return True
    # Waits grow with the mean square, which a few very long times can make up.
    squares = (ended / ended.mean()) ** 2
    square = 1 + law.var() / law.mean() ** 2
    return bool(abs(squares.mean() - square) < max(0.15 * square, 2.5 * square / math.sqrt(len(ended))))


def _cell(name: str, law: Any) -> str:
    if name == "exponential":
        return f"exponential(mean={short(law.mean())})"
    if name == "weibull":
        return f"weibull(shape={short(law.args[0])}, scale={short(law.args[-1])})"
    return f"{name}(mean={short(law.mean())}, sd={short(law.std())})"


def _own(times: Floats, is_cut: NDArray[np.bool_], error: float) -> Estimate:
    """Those that outlast every time that ended do so at the rate at which the last ones ended."""
    ended = times[~is_cut]
    points, survival = observed_survival(times, is_cut)
    drops = -np.diff(survival, prepend=1)
    part = np.searchsorted(np.quantile(ended, _KEPT, method="lower"), points)
    if len(np.unique(ended)) <= len(_KEPT):
        part = np.arange(len(points))
    weights, sums = np.bincount(part, drops).astype(float), np.bincount(part, drops * points)
    values, weights = sums[weights > 0] / weights[weights > 0], weights[weights > 0]
    if survival[-1] > 1e-9:
        since = np.quantile(ended, 0.75, method="lower") * (1 - 1e-9)
        mean = np.maximum(times - since, 0).sum() / (ended >= since).sum()
        values = np.append(values, [times.max() + mean * each for _, each in _TAIL])
        weights = np.append(weights, [survival[-1] * share for share, _ in _TAIL])
    pairs = (f"{short(value)}: {weight:.3g}" for value, weight in zip(values, weights, strict=True))
    return Estimate(f"empirical({', '.join(pairs)})", error, values=values, weights=weights)
