"""A distribution in one cell: how it is read, and what follows from it before any draw."""

import math
import re
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from disco_core.errors import suggestion

CONSTANT, EXPONENTIAL, LOGNORMAL, GAMMA, NORMAL, UNIFORM, TRIANGULAR, WEIBULL, EMPIRICAL, SEQUENCE = range(10)
LARGEST = 1e15
MOST_BIAS = 0.01
"""The share by which the mean of a normal may rise through having no draws below 0."""


class _Form(NamedTuple):
    kind: int
    parameters: tuple[str, ...]
    example: str


_FORMS = {
    "exponential": _Form(EXPONENTIAL, ("mean",), "exponential(mean=3)"),
    "lognormal": _Form(LOGNORMAL, ("mean", "sd"), "lognormal(mean=3, sd=1)"),
    "gamma": _Form(GAMMA, ("mean", "sd"), "gamma(mean=3, sd=1)"),
    "normal": _Form(NORMAL, ("mean", "sd"), "normal(mean=3, sd=1)"),
    "uniform": _Form(UNIFORM, ("min", "max"), "uniform(min=2, max=5)"),
    "triangular": _Form(TRIANGULAR, ("min", "mode", "max"), "triangular(min=2, mode=3, max=7)"),
    "weibull": _Form(WEIBULL, ("shape", "scale"), "weibull(shape=2, scale=3)"),
    "empirical": _Form(EMPIRICAL, (), "empirical(2, 3, 3, 8) or empirical(2: 0.7, 8: 0.3)"),
    "sequence": _Form(SEQUENCE, (), "sequence(1, 2.5, 4)"),
}
_NAMES = {form.kind: name for name, form in _FORMS.items()}
_CALL = re.compile(r"([^\W\d]\w*) ?\(([^()]*)\)")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.ASCII)
_SHORT_TIME = re.compile(r"\d+:[0-5]\d")
_CLEAR_TIME = re.compile(r"\d+:[0-5]\d(:[0-5]\d(\.\d+)?| ?[a-z]+)")


class Distribution(NamedTuple):
    """`numbers` are the parameters in their order, or else the values. `str` gives a cell that reads back."""

    kind: int
    numbers: tuple[float, ...]
    weights: tuple[float, ...] = ()

    def __str__(self) -> str:
        if self.kind == CONSTANT:
            return repr(self.numbers[0])
        parts = (
            map("{!r}: {!r}".format, self.numbers, self.weights) if self.weights else map(repr, self.numbers)
        )
        return f"{_NAMES[self.kind]}({', '.join(parts)})"

    @property
    def mean(self) -> float:
        first, second = self.numbers[0], self.numbers[-1]
        if self.kind == NORMAL:  # Cut off at 0.
            density = math.exp(-(min(first / second, 40) ** 2) / 2) / math.sqrt(2 * math.pi)
            return first + second * density / (1 - math.erfc(first / second / math.sqrt(2)) / 2)
        if self.kind == WEIBULL:
            return second * math.gamma(1 + 1 / first)
        if self.kind in (LOGNORMAL, GAMMA):
            return first
        weights = self.weights or [1.0] * len(self.numbers)
        return sum(value * weight for value, weight in zip(self.numbers, weights, strict=True)) / sum(weights)

    @property
    def least(self) -> float:
        """No draw is below it."""
        if self.kind in (CONSTANT, UNIFORM, EMPIRICAL, SEQUENCE):
            return min(self.numbers)
        return 0.0

    @property
    def is_whole(self) -> bool:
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


def by_moments(name: str, mean: float, sd: float) -> Distribution:
    """What the columns service_distribution, service_mean and service_sd stand for."""
    if name == "deterministic":
        return Distribution(CONSTANT, (mean,))
    return _simplified(Distribution(_FORMS[name].kind, (mean,) if name == "exponential" else (mean, sd)))


@lru_cache(4096)
def stored(text: str) -> Distribution:
    """The distribution whose `str` this is."""
    if text.endswith(")"):
        return parse(text)
    return Distribution(CONSTANT, (float(text),))


def parse(cell: str, duration: Callable[[str], float] | None = None) -> Distribution:
    """Raises ValueError with the cause and a right spelling. `duration` reads a value such as "90 s"."""
    text = " ".join(cell.lower().split())
    name = re.split(r"\W", text)[0]
    if name not in _FORMS:
        near = [known for known in _FORMS if name[2:] and known.startswith(name[:3])]
        hint = suggestion(name, _FORMS) or suggestion(near[0] if near else "", _FORMS)
        example = next((form.example for known, form in _FORMS.items() if f'"{known}"' in hint), None)
        raise ValueError(
            f"it must be a number or a distribution, such as {example or _FORMS['exponential'].example}."
            + (hint or f" There are {', '.join(_FORMS)}.")
        )
    form = _FORMS[name]
    try:
        call = _CALL.fullmatch(text)
        if not call:
            raise ValueError("its values belong in one pair of brackets, with nothing after it")
        parts = _split(call[2])
        read = _parameters if form.parameters else _values
        return _simplified(_checked(read(form, parts, duration)))
    except ValueError as error:
        raise ValueError(f"{error}. A right spelling is {form.example}") from None


def require_its_mean(law: Distribution) -> None:
    """Raises ValueError for a normal whose draws would not have the mean that was typed."""
    if law.kind != NORMAL:
        return
    mean, sd = law.numbers
    if law.mean > mean * (1 + MOST_BIAS):
        raise ValueError(
            f"no draw can be below 0, which would raise its mean to {law.mean:.3g}. "
            f"Use gamma(mean={mean:g}, sd={sd:g}), which keeps both"
        )


def _split(text: str) -> list[str]:
    has_decimal_commas = ";" in text or re.fullmatch(r" ?mean ?= ?(\d+,(?!\d{3}\b)\d+|0,\d+)[ a-z]*", text)
    if not has_decimal_commas and re.search(r"\d,\d", text) and ", " in text:
        raise ValueError(
            "a comma between digits could part two values, or mark decimals or thousands. Put a space after "
            "each comma that parts values, and write numbers as 1200 or 1.5"
        )
    parts = text.replace(",", ".").split(";") if has_decimal_commas else text.split(",")
    parts = [part.strip() for part in parts]
    return parts if parts[-1] else parts[:-1]


def _parameters(form: _Form, parts: list[str], duration: Callable[[str], float] | None) -> Distribution:
    wanted = " and ".join(filter(None, (", ".join(form.parameters[:-1]), form.parameters[-1])))
    if len(parts) != len(form.parameters):
        raise ValueError(f"it takes {wanted}, and has {len(parts)} value{'s' * (len(parts) != 1)}")
    given = {}
    for place, part in zip(form.parameters, parts, strict=True):
        name, _, value = (word.strip() for word in part.rpartition("="))
        if name and name not in form.parameters:
            raise ValueError(f'it takes {wanted}, but no "{name:.40}"')
        if (name or place) in given:
            raise ValueError(f"it has {name or place} twice")
        given[name or place] = _number(value, None if (name or place) == "shape" else duration)
    return Distribution(form.kind, tuple(given[name] for name in form.parameters))


def _values(form: _Form, parts: list[str], duration: Callable[[str], float] | None) -> Distribution:
    if not parts:
        raise ValueError("it needs at least one value")
    has_weights = any(":" in part and not _CLEAR_TIME.fullmatch(part) for part in parts)
    if form.kind == SEQUENCE or not has_weights:
        return Distribution(form.kind, tuple(_number(part, duration) for part in parts))
    if duration and all(map(_SHORT_TIME.fullmatch, parts)) and sum(int(part[-2:]) for part in parts) != 100:
        raise ValueError(
            f'"{parts[0]}" could be a time, or a value and its weight. Write a time as 0:03:47, and put a '
            "space before a weight"
        )
    if any(part.count(":") != 1 for part in parts):
        raise ValueError("give each value one weight, or none of them")
    values, weights = zip(*(part.split(":") for part in parts), strict=True)
    return Distribution(
        EMPIRICAL,
        tuple(_number(value.strip(), duration) for value in values),
        tuple(_number(re.sub(" ?%$", "e-2", weight.strip()), None) for weight in weights),
    )


def _number(text: str, duration: Callable[[str], float] | None) -> float:
    if _NUMBER.fullmatch(text):
        value = float(text) + 0.0
    elif duration and re.fullmatch(r"\d[\w .:]*", text):
        try:
            value = duration(text)
        except ValueError as error:
            raise ValueError(f'for "{text:.40}", {error}') from None
    else:
        raise ValueError(f'"{text:.40}" is not a number')
    if not 0 <= value <= LARGEST:
        raise ValueError(f"{text:.40} is {'below 0' if value < 0 else 'too large'}")
    return value


def _checked(law: Distribution) -> Distribution:
    if law.kind in (UNIFORM, TRIANGULAR) and list(law.numbers) != sorted(law.numbers):
        raise ValueError(f"it needs {' <= '.join(_FORMS[_NAMES[law.kind]].parameters)}")
    if law.kind in (LOGNORMAL, GAMMA) and law.numbers[1] > 1e6 * law.numbers[0]:
        raise ValueError("its mean must be above 0, and not tiny beside its sd")
    if law.kind == WEIBULL and law.numbers[0] < 0.05:
        raise ValueError("its shape must be 0.05 or more")
    if law.weights and not any(law.weights):
        raise ValueError("its weights are all 0")
    return law


def _simplified(law: Distribution) -> Distribution:
    """A distribution with no spread is a constant, which the generators would refuse."""
    first, last = law.numbers[0], law.numbers[-1]
    if law.kind in (LOGNORMAL, GAMMA, NORMAL) and last <= 1e-15 * first:
        return Distribution(CONSTANT, (first,))
    if law.kind == TRIANGULAR and first == last:
        return Distribution(CONSTANT, (first,))
    return law
