"""A distribution in one cell, such as `lognormal(mean=4, sd=2)`: how it is read, changed and drawn from."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from disco_core.errors import suggestion

CONSTANT, EXPONENTIAL, LOGNORMAL, GAMMA, NORMAL, UNIFORM, TRIANGULAR, WEIBULL, EMPIRICAL, SEQUENCE = range(10)
LARGEST = 1e15
PARAMETERS = ("mean", "sd", "min", "mode", "max", "shape", "scale")
"""Those that some distribution has."""

Floats = NDArray[np.float64]
Duration = Callable[[str], float]


class _Form(NamedTuple):
    name: str
    parameters: tuple[str, ...]
    example: str


_FORMS = {
    EXPONENTIAL: _Form("exponential", ("mean",), "exponential(mean=3)"),
    LOGNORMAL: _Form("lognormal", ("mean", "sd"), "lognormal(mean=3, sd=1)"),
    GAMMA: _Form("gamma", ("mean", "sd"), "gamma(mean=3, sd=1)"),
    NORMAL: _Form("normal", ("mean", "sd"), "normal(mean=3, sd=1)"),
    UNIFORM: _Form("uniform", ("min", "max"), "uniform(min=2, max=5)"),
    TRIANGULAR: _Form("triangular", ("min", "mode", "max"), "triangular(min=2, mode=3, max=7)"),
    WEIBULL: _Form("weibull", ("shape", "scale"), "weibull(shape=2, scale=3)"),
    EMPIRICAL: _Form("empirical", (), "empirical(2, 3, 3, 8) or empirical(2: 0.7, 8: 0.3)"),
    SEQUENCE: _Form("sequence", (), "sequence(1, 2.5, 4)"),
}
KINDS = {form.name: kind for kind, form in _FORMS.items()}
"""By name."""

_CALL = re.compile(r"([^\W\d]\w*) ?\(([^()]*)\)")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.ASCII)
_SHORT_TIME = re.compile(r"\d+:[0-5]\d")
_CLEAR_TIME = re.compile(r"\d+:[0-5]\d(:[0-5]\d(\.\d+)?| ?[a-z]+)")
_LONE_DECIMAL_COMMA = re.compile(r" ?mean ?= ?(\d+,(?!\d{3}\b)\d+|0,\d+)[ a-z]*")


class Distribution(NamedTuple):
    """`numbers` are the parameters in their order, or else the values. `str` gives a cell that reads back.

    A normal one is cut off at 0, unless it `is_signed`.
    """

    kind: int
    numbers: tuple[float, ...]
    weights: tuple[float, ...] = ()
    is_signed: bool = False

    @classmethod
    def of(cls, cell: str | float) -> Distribution:
        """What a cell holds: a distribution, or a number, which is a constant. Raises ValueError."""
        return stored(str(cell).strip())

    def __str__(self) -> str:
        if self.kind == CONSTANT:
            return repr(self.numbers[0])
        parts = list(map(repr, self.numbers))
        if self.weights:
            parts = list(map("{}: {!r}".format, parts, self.weights))
        return f"{_FORMS[self.kind].name}({', '.join(parts)})"

    @property
    def text(self) -> str:
        """As a person would type it, with the names of its parameters."""
        parts = list(map(_typed, self.numbers))
        if self.kind == CONSTANT:
            return parts[0]
        form = _FORMS[self.kind]
        if form.parameters:
            parts = list(map("{}={}".format, form.parameters, parts))
        if self.weights:
            parts = list(map("{}: {}".format, parts, map(_typed, self.weights)))
        return f"{form.name}({', '.join(parts)})"

    @property
    def mean(self) -> float:
        """That of its draws."""
        first, last = self.numbers[0], self.numbers[-1]
        if self.kind == NORMAL and last and not self.is_signed:
            density = math.exp(-(min(first / last, 40) ** 2) / 2) / math.sqrt(2 * math.pi)
            return first + last * density / (1 - math.erfc(first / last / math.sqrt(2)) / 2)
        if self.kind == WEIBULL:
            return last * math.gamma(1 + 1 / first)
        if self.kind in (LOGNORMAL, GAMMA, NORMAL):
            return first
        weights = self.weights or [1.0] * len(self.numbers)
        return sum(value * weight for value, weight in zip(self.numbers, weights, strict=True)) / sum(weights)

    @property
    def least(self) -> float:
        """No draw is below it, unless it `is_signed`."""
        if self.kind in (CONSTANT, UNIFORM, EMPIRICAL, SEQUENCE):
            return min(self.numbers)
        return 0.0

    @property
    def is_whole(self) -> bool:
        """Whether every draw is a whole number."""
        return self.kind in (CONSTANT, EMPIRICAL, SEQUENCE) and all(map(float.is_integer, self.numbers))

    @property
    def arguments(self) -> tuple[float, ...]:
        """The three numbers that its draws need, as NumPy's generators take them."""
        if self.kind not in (GAMMA, LOGNORMAL):
            return (*self.numbers, 0.0, 0.0)[:3]
        mean, sd = self.numbers
        squared_cv = (sd / mean) ** 2
        if self.kind == GAMMA:
            return 1 / squared_cv, mean * squared_cv, 0.0
        variance = math.log1p(squared_cv)
        return math.log(mean) - variance / 2, math.sqrt(variance), 0.0

    def parameter(self, name: str) -> float:
        """Its value. Every distribution has a `mean`. Raises ValueError for one that it lacks."""
        if name in self._parameters:
            return self.numbers[self._parameters.index(name)]
        if name == "mean":
            return self.mean
        raise ValueError(
            f"it has no {name}, but only {', '.join(dict.fromkeys((*self._parameters, 'mean')))}"
        )

    def with_parameter(self, name: str, value: float) -> Distribution:
        """The others stay. A mean that is no parameter is reached by scaling. Raises ValueError."""
        old = self.parameter(name)
        if self.kind == CONSTANT:
            return self._replace(numbers=(value,))
        if name in self._parameters:
            numbers = list(self.numbers)
            numbers[self._parameters.index(name)] = value
            return self._replace(numbers=tuple(numbers))
        if not old:
            raise ValueError("its mean is 0, so it cannot be scaled to another")
        return self.scaled(lambda number: number * value / old)

    def scaled(self, times: Callable[[float], float]) -> Distribution:
        """That of its draws, each multiplied as `times` does."""
        if self.kind == WEIBULL:
            return self._replace(numbers=(self.numbers[0], times(self.numbers[1])))
        return self._replace(numbers=tuple(map(times, self.numbers)))

    def shifted(self, plus: Callable[[float], float]) -> Distribution:
        """That of its draws, each added to as `plus` does. Raises ValueError if that has another form."""
        if self.kind == NORMAL:
            return self._replace(numbers=(plus(self.numbers[0]), self.numbers[1]))
        if self.kind in (EXPONENTIAL, LOGNORMAL, GAMMA, WEIBULL):
            raise ValueError("it starts at 0, so it cannot be shifted. Use times, or end the path in .mean")
        return self._replace(numbers=tuple(map(plus, self.numbers)))

    def draw(self, stream: Any) -> float:
        """One value, from a node's stream or a NumPy generator. Raises ValueError for a sequence."""
        first, second, third = self.arguments
        value: float = first
        if self.kind == EXPONENTIAL:
            value = stream.exponential(first)
        elif self.kind == LOGNORMAL:
            value = stream.lognormal(first, second)
        elif self.kind == GAMMA:
            value = stream.gamma(first, second)
        elif self.kind == UNIFORM:
            value = stream.uniform(first, second)
        elif self.kind == TRIANGULAR:
            value = stream.triangular(first, second, third)
        elif self.kind == WEIBULL:
            value = second * stream.weibull(first)
        elif self.kind == NORMAL:
            value = stream.normal(first, second)
            while value < 0 and not self.is_signed:
                value = stream.normal(first, second)
        elif self.kind != CONSTANT:
            value = float(self.quantiles(np.array([stream.random()]))[0])
        return value

    def quantiles(self, shares: Floats) -> Floats:
        """The values that these shares of its draws lie below. Raises ValueError for a sequence."""
        first, second, third = self.arguments
        if self.kind == CONSTANT:
            return np.full(len(shares), first)
        if self.kind == EXPONENTIAL:
            return -first * np.log1p(-shares)
        if self.kind == UNIFORM:
            return first + (second - first) * shares
        if self.kind == WEIBULL:
            return np.asarray(second * (-np.log1p(-shares)) ** (1 / first))
        if self.kind == TRIANGULAR:
            rising = first + np.sqrt(shares * (third - first) * (second - first))
            falling = third - np.sqrt((1 - shares) * (third - first) * (third - second))
            return np.where(shares * (third - first) < second - first, rising, falling)
        if self.kind == EMPIRICAL:
            return self._empirical_quantiles(shares)
        if self.kind == SEQUENCE:
            raise ValueError("a sequence has an order, so it cannot be drawn from. Use empirical")
        return self._special_quantiles(shares)

    def _empirical_quantiles(self, shares: Floats) -> Floats:
        order = np.argsort(self.numbers, kind="stable")
        totals = np.cumsum(np.array(self.weights or np.ones(len(order)))[order])
        places = np.searchsorted(totals[:-1], shares * totals[-1], "right")
        return np.asarray(np.array(self.numbers)[order][places])

    def _special_quantiles(self, shares: Floats) -> Floats:
        from scipy.special import gammaincinv, ndtr, ndtri

        first, second, _ = self.arguments
        if self.kind == GAMMA:
            return np.asarray(second * gammaincinv(first, shares))
        if self.kind == LOGNORMAL:
            return np.asarray(np.exp(first + second * ndtri(shares)))
        if self.is_signed:
            return np.asarray(first + second * ndtri(shares))
        below_zero = ndtr(-first / second)
        return np.asarray(np.maximum(first + second * ndtri(below_zero + (1 - below_zero) * shares), 0))

    @property
    def _parameters(self) -> tuple[str, ...]:
        if self.kind == CONSTANT:
            return ()
        return _FORMS[self.kind].parameters


def _typed(number: float) -> str:
    """Never with three decimals, which a file with decimal commas would take for thousands."""
    text = repr(number).removesuffix(".0")
    if text[-4:-3] == "." and "e" not in text and abs(number) >= 1:
        return text + "0"
    return text


@lru_cache(4096)
def stored(text: str) -> Distribution:
    """The distribution whose `str` this is. Raises ValueError."""
    if text.endswith(")"):
        return parse(text)
    return Distribution(CONSTANT, (float(text),))


def is_named(cell: str) -> bool:
    """Whether a text starts as a distribution does, however the rest is spelt."""
    return cell.partition("(")[0].strip().lower() in KINDS and "(" in cell


def parse(cell: str, duration: Duration | None = None, *, is_signed: bool = False) -> Distribution:
    """Raises ValueError with the cause and a right spelling. `duration` reads a value such as "90 s".

    Only one that `is_signed` may reach below 0.
    """
    return simplified(parse_as_written(cell, duration, is_signed=is_signed))


def parse_as_written(cell: str, duration: Duration | None = None, *, is_signed: bool = False) -> Distribution:
    """As `parse`, but one with no spread keeps its parameters."""
    text = " ".join(cell.lower().split())
    name = re.split(r"\W", text)[0]
    if name not in KINDS:
        raise ValueError(_unknown(name))
    kind = KINDS[name]
    try:
        call = _CALL.fullmatch(text)
        if not call:
            raise ValueError("its values belong in one pair of brackets, with nothing after it")
        reader = _Reader(duration, is_signed and kind in (NORMAL, UNIFORM, TRIANGULAR, EMPIRICAL))
        if _FORMS[kind].parameters:
            law = reader.parameters(kind, _split(call[2]))
        else:
            law = reader.values(kind, _split(call[2]))
        _check(law)
    except ValueError as error:
        raise ValueError(f"{error}. A right spelling is {_FORMS[kind].example}") from None
    return law._replace(is_signed=is_signed)


def simplified(law: Distribution) -> Distribution:
    """A distribution with no spread is a constant, which the generators would refuse."""
    first, last = law.numbers[0], law.numbers[-1]
    if law.kind in (LOGNORMAL, GAMMA, NORMAL) and last <= 1e-15 * abs(first):
        return Distribution(CONSTANT, (first,))
    if law.kind == TRIANGULAR and first == last:
        return Distribution(CONSTANT, (first,))
    return law


def _unknown(name: str) -> str:
    hint = suggestion(name, KINDS)
    for known in KINDS:
        if not hint and len(name) > 2 and known.startswith(name[:3]):
            hint = suggestion(known, KINDS)
    example = _FORMS[EXPONENTIAL].example
    for form in _FORMS.values():
        if f'"{form.name}"' in hint:
            example = form.example
    hint = hint or f" There are {', '.join(KINDS)}."
    return f"it must be a number or a distribution, such as {example}.{hint}"


def _split(text: str) -> list[str]:
    if ";" in text or _LONE_DECIMAL_COMMA.fullmatch(text):
        parts = text.replace(",", ".").split(";")
    elif re.search(r"\d,\d", text) and ", " in text:
        raise ValueError(
            "a comma between digits could part two values, or mark decimals or thousands. Put a space after "
            "each comma that parts values, and write numbers as 1200 or 1.5"
        )
    else:
        parts = text.split(",")
    parts = [part.strip() for part in parts]
    if not parts[-1]:
        parts.pop()
    return parts


class _Reader(NamedTuple):
    duration: Duration | None
    is_signed: bool

    def parameters(self, kind: int, parts: list[str]) -> Distribution:
        names = _FORMS[kind].parameters
        wanted = " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))
        if len(parts) == 1 != len(names):
            raise ValueError(f"it takes {wanted}, and has 1 value")
        if len(parts) != len(names):
            raise ValueError(f"it takes {wanted}, and has {len(parts)} values")
        given = {}
        for place, part in zip(names, parts, strict=True):
            name, _, value = (word.strip() for word in part.rpartition("="))
            name = name or place
            if name not in names:
                raise ValueError(f'it takes {wanted}, but no "{name:.40}"')
            if name in given:
                raise ValueError(f"it has {name} twice")
            if name == "shape":
                given[name] = _PLAIN.number(value)
            elif name == "sd":
                given[name] = self._replace(is_signed=False).number(value)
            else:
                given[name] = self.number(value)
        return Distribution(kind, tuple(given[name] for name in names))

    def values(self, kind: int, parts: list[str]) -> Distribution:
        if not parts:
            raise ValueError("it needs at least one value")
        has_weights = any(":" in part and not _CLEAR_TIME.fullmatch(part) for part in parts)
        if kind == SEQUENCE or not has_weights:
            return Distribution(kind, tuple(map(self.number, parts)))
        may_be_times = self.duration and all(map(_SHORT_TIME.fullmatch, parts))
        if may_be_times and sum(int(part[-2:]) for part in parts) != 100:
            raise ValueError(
                f'"{parts[0]}" could be a time, or a value and its weight. Write a time as 0:03:47, and put '
                "a space before a weight"
            )
        if any(part.count(":") != 1 for part in parts):
            raise ValueError("give each value one weight, or none of them")
        values, weights = zip(*(part.split(":") for part in parts), strict=True)
        return Distribution(
            EMPIRICAL,
            tuple(self.number(value.strip()) for value in values),
            tuple(_PLAIN.number(re.sub(" ?%$", "e-2", weight.strip())) for weight in weights),
        )

    def number(self, text: str) -> float:
        if _NUMBER.fullmatch(text):
            value = float(text) + 0.0
        elif self.duration and re.fullmatch(r"\d[\w .:]*", text):
            try:
                value = self.duration(text)
            except ValueError as error:
                raise ValueError(f'for "{text:.40}", {error}') from None
        else:
            raise ValueError(f'"{text:.40}" is not a number')
        if value < 0 and not self.is_signed:
            raise ValueError(f"{text:.40} is below 0")
        if abs(value) > LARGEST:
            raise ValueError(f"{text:.40} is too large")
        return value


_PLAIN = _Reader(None, False)


def _check(law: Distribution) -> None:
    if law.kind in (UNIFORM, TRIANGULAR) and list(law.numbers) != sorted(law.numbers):
        raise ValueError(f"it needs {' <= '.join(_FORMS[law.kind].parameters)}")
    if law.kind in (LOGNORMAL, GAMMA) and law.numbers[1] > 1e6 * law.numbers[0]:
        raise ValueError("its mean must be above 0, and not tiny beside its sd")
    if law.kind == WEIBULL and law.numbers[0] < 0.05:
        raise ValueError("its shape must be 0.05 or more")
    if law.weights and not any(law.weights):
        raise ValueError("its weights are all 0")
