"""`Stream` and `Streams` inside numba. Draws are called by symbol, so compiled code can be cached."""

# mypy: disable-error-code="untyped-decorator, misc"

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.extending import (
    NativeValue,
    intrinsic,
    models,
    overload,
    overload_method,
    register_jitable,
    register_model,
    unbox,
)

from disco_core.kernel.streams import DRAWS, OUT_OF_RANGE


class StreamType(types.Type):
    def __init__(self) -> None:
        super().__init__("Stream")


class StreamsType(types.Type):
    def __init__(self) -> None:
        super().__init__("Streams")


# Only compiled code calls these, and the wrappers for Python and C take as long to compile as they do.
_BARE = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}

stream_type, streams_type = StreamType(), StreamsType()
register_model(StreamType)(models.OpaqueModel)
register_model(StreamsType)(models.OpaqueModel)


@unbox(StreamType)
@unbox(StreamsType)
def _unbox(kind: Any, value: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(value, "_address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(pointer)


def _word(builder: Any, table: Any, at: Any, kind: Any) -> Any:
    return builder.load(builder.gep(builder.bitcast(table, kind.as_pointer()), [at]))


@intrinsic
def _count(typing: Any, streams: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _word(builder, args[0], ir.IntType(64)(0), ir.IntType(64))

    return types.int64(streams), lower


@intrinsic
def _entry(typing: Any, streams: Any, at: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _word(builder, args[0], args[1], context.get_value_type(stream_type))

    return stream_type(streams, types.int64), lower


@overload(len, jit_options=_BARE, strict=False)
def _length(streams: Any) -> Any:
    if streams == streams_type:
        return lambda streams: _count(streams)
    return None


@overload(operator.getitem, jit_options=_BARE, strict=False)
def _member(streams: Any, at: Any) -> Any:
    def member(streams: Any, at: Any) -> Any:
        count = _count(streams)
        if not -count <= at < count:
            raise IndexError("stream index out of range")
        return _entry(streams, 1 + (at + count if at < 0 else at))

    if streams == streams_type and isinstance(at, types.Integer):
        return member
    return None


def _external(name: str, parameters: int, kind: Any = types.float64) -> Any:
    binding.add_symbol(f"disco_draw_{name}", DRAWS[name])
    return types.ExternalFunction(f"disco_draw_{name}", kind(stream_type, *[kind] * parameters))


_random = _external("random", 0)
_below = _external("below", 1, types.int64)
_uniform = _external("uniform", 2)
_exponential = _external("exponential", 1)
_normal = _external("normal", 2)
_lognormal = _external("lognormal", 2)
_gamma = _external("gamma", 2)
_beta = _external("beta", 2)
_weibull = _external("weibull", 1)
_pareto = _external("pareto", 1)
_triangular = _external("triangular", 3)
_poisson = _external("poisson", 1)
_geometric = _external("geometric", 1)
_binomial = _external("binomial", 2)
_negative_binomial = _external("negative_binomial", 2)


@register_jitable(**_BARE)
def _checked(drawn: float) -> float:
    if np.isnan(drawn):
        raise ValueError(OUT_OF_RANGE)
    return drawn


def _integers(self: Any, low: int, high: int | None = None, endpoint: bool = False) -> Any:
    if high is None:
        start, bound = 0, low + endpoint
    else:
        start, bound = low, high + endpoint - low
    if bound <= 0:
        raise ValueError(OUT_OF_RANGE)
    return start + _below(self, bound)


@register_jitable(**_BARE)
def _pick(stream: Any, count: int, p: Any) -> Any:
    if p is None:
        return stream.integers(count)
    total = 0.0
    for share in p:
        total += share if share >= 0 else np.nan
    if len(p) != count or not abs(total - 1) < 1e-8:
        raise ValueError(OUT_OF_RANGE)
    left = _random(stream) * total
    for at in range(count):
        left -= p[at]
        if left < 0:
            return at
    return count - 1


@overload_method(StreamType, "choice", jit_options=_BARE, strict=False)
def _choice(self: Any, a: Any, p: Any = None) -> Any:
    if isinstance(a, types.Integer):
        return lambda self, a, p=None: _pick(self, a, p)
    return lambda self, a, p=None: a[_pick(self, len(a), p)]


_METHODS: dict[str, Callable[..., Any]] = {
    "random": lambda self: _random(self),
    "integers": _integers,
    "uniform": lambda self, low=0.0, high=1.0: _checked(_uniform(self, low, high)),
    "exponential": lambda self, scale=1.0: _checked(_exponential(self, scale)),
    "standard_exponential": lambda self: _exponential(self, 1.0),
    "normal": lambda self, loc=0.0, scale=1.0: _checked(_normal(self, loc, scale)),
    "standard_normal": lambda self: _normal(self, 0.0, 1.0),
    "lognormal": lambda self, mean=0.0, sigma=1.0: _checked(_lognormal(self, mean, sigma)),
    "gamma": lambda self, shape, scale=1.0: _checked(_gamma(self, shape, scale)),
    "beta": lambda self, a, b: _checked(_beta(self, a, b)),
    "weibull": lambda self, a: _checked(_weibull(self, a)),
    "pareto": lambda self, a: _checked(_pareto(self, a)),
    "triangular": lambda self, left, mode, right: _checked(_triangular(self, left, mode, right)),
    "poisson": lambda self, lam=1.0: int(_checked(_poisson(self, lam))),
    "geometric": lambda self, p: int(_checked(_geometric(self, p))),
    "binomial": lambda self, n, p: int(_checked(_binomial(self, n, p))),
    "negative_binomial": lambda self, n, p: int(_checked(_negative_binomial(self, n, p))),
}


def _define(name: str, method: Callable[..., Any]) -> None:
    # numba reads the parameters' names and defaults from the wrapped signature.
    overload_method(StreamType, name, jit_options=_BARE, strict=False)(
        wraps(method)(lambda *args, **keywords: method)
    )


for _name, _method in _METHODS.items():
    _define(_name, _method)
