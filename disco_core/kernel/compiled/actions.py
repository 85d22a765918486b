"""The engine's methods, as compiled code calls them.

Each function here takes the arguments of the Python method that it is named after, and emits the call.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError

from disco_core.kernel.compiled import abi
from disco_core.kernel.compiled.events import SpanType, holds, write_payload
from disco_core.kernel.compiled.names import address_type, is_text, name_type
from disco_core.kernel.compiled.streams import stream_type
from disco_core.kernel.output.metrics import KINDS


class Value(NamedTuple):
    """An argument. One that is None stays None."""

    kind: Any
    native: Any


@dataclass
class Call:
    """A call of `method` on `receiver`, which is a frame or a data logger."""

    context: Any
    builder: Any
    receiver: Any
    method: str
    arguments: list[Value | None]
    keywords: dict[str, Value | None]

    def kernel(self, function: str, *arguments: Any, returns: Any = abi.INT) -> Any:
        return abi.call(self.context, self.builder, function, self.receiver, *arguments, returns=returns)

    def python(self, target: Any) -> None:
        """Calls the Python method instead, which is slow but takes anything."""
        api = self.context.get_python_api(self.builder)
        values = []
        for value in (*self.arguments, *self.keywords.values()):
            if value:
                values.append(abi.to_python(self.context, self.builder, *value))
            else:
                values.append(api.make_none())
        method, keywords = (
            api.unserialize(api.serialize_object(x)) for x in (self.method, (*self.keywords,))
        )
        packed = api.tuple_pack(values)
        status = abi.call_unchecked(self.builder, "call_method", target, method, keywords, packed)
        for reference in (*values, method, keywords, packed):
            api.decref(reference)
        abi.leave_if(self.context, self.builder, cgutils.is_not_null(self.builder, status))

    def number(self, value: Value | float | None) -> Any:
        if isinstance(value, float):
            return abi.REAL(value)
        return self._cast(value, types.float64, "a number")

    def name(self, value: Value | None) -> Any:
        return self._cast(value, name_type, "text")

    def key(self, value: Value | None) -> Any:
        if value:
            return self.name(value)
        return self.context.get_python_api(self.builder).borrow_none()

    def _cast(self, value: Value | None, kind: Any, wanted: str) -> Any:
        if value is None or not holds(kind, getattr(value.kind, "type", value.kind)):
            raise TypingError(f"{self.method} needs {wanted} where it is given {value and value.kind}")
        return self.context.cast(self.builder, value.native, value.kind, kind)


def send_event(
    call: Call,
    target_node: Value,
    target_simproc: Value,
    epoch: Value,
    data: Value | None,
    headers: Any = None,
) -> None:
    payload = write_payload(call.context, call.builder, *(data or (types.none, None)))
    if payload is None or headers:
        call.python(abi.FRAME.load(call.builder, call.receiver, "node"))
    else:
        call.kernel("send", call.name(target_node), call.name(target_simproc), call.number(epoch), payload)


def wakeup(call: Call, epoch: Value, hard: Value | None = None) -> None:
    is_hard = abi.WORD(0)
    if hard:
        is_hard = call.builder.zext(call.context.is_true(call.builder, *hard), abi.WORD)
    call.kernel("wakeup", call.number(epoch), is_hard)


def advance_promise(call: Call, target_node: Value, target_simproc: Value, epoch: Value) -> None:
    call.kernel("promise", call.name(target_node), call.name(target_simproc), call.number(epoch))


def successors(call: Call, simproc: Value) -> Any:
    builder, first = call.builder, cgutils.alloca_once(call.builder, abi.POINTER)
    count = builder.sext(call.kernel("successors", call.name(simproc), first), abi.WORD)
    return cgutils.pack_struct(builder, [call.receiver, builder.load(first), count])


def edge_column(call: Call, simproc: Value, column: Value, fill: Any = math.nan) -> Any:
    arguments = call.name(simproc), call.name(column), call.number(fill)
    values = call.kernel("edge_column", *arguments, returns=abi.POINTER)
    return abi.from_python(call.context, call.builder, RESULTS[edge_column], values)


def stream(call: Call, name: Value, key: Value | None = None) -> Any:
    return call.kernel("stream", call.name(name), call.key(key), returns=abi.POINTER)


def tally(
    call: Call,
    metric: Value,
    value: Value,
    key: Value | None = None,
    at: Value | None = None,
    dated: Value | None = None,
) -> None:
    _log(call, metric, value, 1.0, key, at, dated)


def level(call: Call, metric: Value, value: Value, key: Value | None = None) -> None:
    _log(call, metric, value, 1.0, key, None)


def count(call: Call, metric: Value, n: Any = 1.0, key: Value | None = None, at: Value | None = None) -> None:
    _log(call, metric, n, 1.0, key, at)


def ratio(
    call: Call,
    metric: Value,
    numerator: Value,
    denominator: Value,
    key: Value | None = None,
    at: Value | None = None,
    dated: Value | None = None,
) -> None:
    _log(call, metric, numerator, denominator, key, at, dated)


def interval(
    call: Call, metric: Value, start: Value, end: Value, value: Any = 1.0, key: Value | None = None
) -> None:
    call.kernel("log_interval", call.name(metric), *map(call.number, (start, end, value)), call.key(key))


def record(call: Call, table: Value, /, **columns: Value) -> None:
    call.python(call.receiver)


def in_python(call: Call, /, *arguments: Any, **keywords: Any) -> None:
    """Any of the node's methods that is marked as uncompiled."""
    call.python(abi.FRAME.load(call.builder, call.receiver, "node"))


def _log(
    call: Call,
    metric: Value,
    amount: Any,
    weight: Any,
    key: Value | None,
    at: Value | None,
    dated: Value | None = None,
) -> None:
    kinds = [value.kind for value in (amount, weight, key) if isinstance(value, Value)]
    if any(isinstance(kind, types.IterableType) and not is_text(kind) for kind in kinds):
        return call.python(call.receiver)
    kind = abi.WORD(KINDS.index(call.method))
    arguments = call.name(metric), kind, call.number(amount), call.number(weight), call.key(key)
    if at:
        call.kernel("log_at", *arguments, call.number(at), call.number(dated or at))
    elif dated:
        call.kernel("log_dated", *arguments, call.number(dated))
    else:
        call.kernel("log", *arguments)


def _by_name(*actions: Callable[..., Any]) -> dict[str, Callable[..., Any]]:
    return {action.__name__: action for action in actions}


NODE_ACTIONS = _by_name(send_event, wakeup, advance_promise, successors, edge_column, stream)
LOGGER_ACTIONS = _by_name(tally, level, count, ratio, interval, record)
RESULTS: dict[Any, Any] = {
    successors: SpanType(address_type),
    edge_column: types.Array(types.float64, 1, "C", readonly=True),
    stream: stream_type,
}
