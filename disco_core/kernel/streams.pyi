from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

DRAWS: dict[str, int]
LINKED_NUMPY: str
OUT_OF_RANGE: str

def entropy(*parts: object) -> bytes: ...

class Stream:
    """One sequence of random numbers, drawn one at a time under NumPy's names and parameters.

    `Node.stream` makes it, for a `name` and a `key`. Checkpoints save its state, and numba functions draw
    the same numbers from it. A draw raises ValueError for a parameter outside the range that it states.
    """

    name: str
    key: str
    def random(self) -> float:
        """A float that is uniform from 0 up to, but not including, 1."""
    def integers(self, low: int, high: int | None = ..., endpoint: bool = ...) -> int:
        """A uniform integer from `low` up to `high`, or with no `high` from 0 up to `low`.

        The upper end is included only with `endpoint`. The range must not be empty.
        """
    def choice(
        self, a: int | Sequence[Any] | NDArray[Any], p: Sequence[float] | NDArray[Any] | None = ...
    ) -> Any:
        """One item of the sequence `a`, or of `range(a)`, which must not be empty.

        `p` gives each item's probability, and must sum to 1. Without it, all are equally likely.
        """
    def uniform(self, low: float = ..., high: float = ...) -> float:
        """A float that is uniform between the finite `low` and `high`, with low <= high."""
    def exponential(self, scale: float = ...) -> float:
        """An exponential draw with the mean `scale`, which is 1 / rate, finite and >= 0."""
    def standard_exponential(self) -> float:
        """An exponential draw with the mean 1."""
    def normal(self, loc: float = ..., scale: float = ...) -> float:
        """A normal draw with the mean `loc` and the standard deviation `scale`, finite and >= 0."""
    def standard_normal(self) -> float:
        """A normal draw with the mean 0 and the standard deviation 1."""
    def lognormal(self, mean: float = ..., sigma: float = ...) -> float:
        """A draw whose logarithm is normal, with that `mean` and the standard deviation `sigma` >= 0."""
    def gamma(self, shape: float, scale: float = ...) -> float:
        """A gamma draw with the mean shape * scale. Both are finite and >= 0."""
    def beta(self, a: float, b: float) -> float:
        """A beta draw between 0 and 1, with the mean a / (a + b). Both are finite and > 0."""
    def weibull(self, a: float) -> float:
        """A Weibull draw with the scale 1 and the shape `a`, finite and >= 0."""
    def pareto(self, a: float) -> float:
        """A Lomax draw, from 0 up, with the shape `a` > 0. Add 1 for the classical Pareto distribution."""
    def triangular(self, left: float, mode: float, right: float) -> float:
        """A triangular draw that peaks at `mode`, with left <= mode <= right and left < right."""
    def poisson(self, lam: float = ...) -> int:
        """A Poisson count with the mean `lam`, where 0 <= lam < 1e15."""
    def geometric(self, p: float) -> int:
        """The number of trials up to and including the first success, of chance 1e-14 < p <= 1 each."""
    def binomial(self, n: int, p: float) -> int:
        """The number of successes in `n` trials of chance 0 <= p <= 1. `n` is whole, with 0 <= n < 1e15."""
    def negative_binomial(self, n: float, p: float) -> int:
        """The number of failures before `n` successes of chance 0 < p <= 1, where 0 < n < 1e13 * p."""

class Streams:
    """One `Stream` of the same `name` for each of the `keys`, indexed alike in Python and in numba."""

    name: str
    keys: tuple[str, ...]
    def __len__(self) -> int: ...
    def __getitem__(self, at: int) -> Stream: ...
