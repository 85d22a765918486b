"""Events, their payloads, and the sequences that the kernel lends to a handler for one call."""

# mypy: disable-error-code="untyped-decorator, misc"

from __future__ import annotations

import operator
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.core.imputils import RefType, iternext_impl
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    make_attribute_wrapper,
    models,
    overload,
    register_model,
)

from disco_core.kernel.compiled import abi
from disco_core.kernel.compiled.names import address_type, name_type
from disco_core.kernel.shapes import SHAPES, fields_of

SCALARS = {bool: types.boolean, int: types.int64, float: types.float64}


class EngineType(types.Type):
    """A type that resolves its own attributes."""

    def member(self, name: str) -> Any:
        """The type of an attribute. Raises TypingError if there is none."""
        raise NotImplementedError

    def load(self, context: Any, builder: Any, value: Any, name: str) -> Any:
        """A new reference to an attribute."""
        raise NotImplementedError


@infer_getattr
class _Members(AttributeTemplate):
    key = EngineType

    def generic_resolve(self, kind: EngineType, name: str) -> Any:
        return kind.member(name)


@lower_getattr_generic(EngineType)
def _load(context: Any, builder: Any, kind: EngineType, value: Any, name: str) -> Any:
    return kind.load(context, builder, value, name)


class UndeclaredType(types.Type):
    """A payload that can only be passed on. It points at its event."""


undeclared_type = UndeclaredType("undeclared payload")
register_model(UndeclaredType)(models.OpaqueModel)


class EventType(EngineType):
    def __init__(self, payload: Any) -> None:
        self.payload = payload
        super().__init__(f"Event[{getattr(payload, '__name__', None)}]")

    @property
    def key(self) -> Any:
        return self.payload

    def member(self, name: str) -> Any:
        members = {"epoch": types.float64, "sender_node": name_type, "sender_simproc": name_type}
        if name not in (*members, "data"):
            raise TypingError(f"an event has epoch, data, sender_node and sender_simproc here, but no {name}")
        return members.get(name) or _payload_type(self.payload)

    def load(self, context: Any, builder: Any, value: Any, name: str) -> Any:
        frame, pending = cgutils.unpack_tuple(builder, value)
        if name == "epoch":
            return abi.PENDING.load(builder, pending, "epoch")
        if name == "data" and self.payload is Any:
            return pending
        if name == "data":
            return _read_payload(context, builder, pending, self.payload)
        return abi.call_unchecked(builder, name, frame, pending, returns=abi.POINTER)


@register_model(EventType)
class _EventModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, [("frame", types.voidptr), ("pending", types.voidptr)])


def _payload_type(payload: Any) -> Any:
    if payload is Any:
        return undeclared_type
    if payload is None:
        return types.none
    fields = [SCALARS[field] for field in fields_of(payload)]
    if payload in SCALARS:
        return fields[0]
    return types.BaseTuple.from_types(fields, payload)


def _read_payload(context: Any, builder: Any, pending: Any, payload: Any) -> Any:
    shape = SHAPES[payload]
    differs = builder.icmp_signed("!=", abi.PENDING.load(builder, pending, "shape"), abi.INT(shape))
    with cgutils.if_unlikely(builder, differs):
        abi.call(context, builder, "reshape", pending, abi.WORD(shape))
    values = []
    for at, field in enumerate(fields_of(payload)):
        word = abi.PENDING.load(builder, pending, "words", at)
        convert = builder.trunc
        if field is float:
            convert = builder.bitcast
        values.append(convert(word, context.get_value_type(SCALARS[field])))
    if payload is None:
        return context.get_dummy_value()
    if payload in SCALARS:
        return values[0]
    return context.make_tuple(builder, _payload_type(payload), values)


def write_payload(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """An event that holds `value` in its words, or None if it does not fit there."""
    if kind == undeclared_type:
        return value
    kind = types.unliteral(kind)
    scalars = {numba_type: python_type for python_type, numba_type in SCALARS.items()} | {types.none: None}
    payload: Any = scalars.get(kind, getattr(kind, "instance_class", Any))
    if payload not in SHAPES:
        return None
    kinds, values = [kind], [value]
    if kind not in scalars:
        kinds, values = kind, cgutils.unpack_tuple(builder, value)
    pending = cgutils.alloca_once(builder, abi.PENDING.type, zfill=True)
    builder.store(abi.INT(SHAPES[payload]), abi.PENDING.at(builder, pending, "shape"))
    for at, field in enumerate(fields_of(payload)):
        if not holds(SCALARS[field], kinds[at]):
            name = f"{payload.__name__}.{payload._fields[at]}"
            raise TypingError(f"{name} is declared as {field.__name__}, and cannot hold {kinds[at]}")
        number = context.cast(builder, values[at], kinds[at], SCALARS[field])
        convert = builder.zext
        if field is float:
            convert = builder.bitcast
        word = convert(number, abi.WORD)
        builder.store(word, abi.PENDING.at(builder, pending, "words", at))
    return pending


def holds(slot: Any, kind: Any) -> bool:
    """Whether a value of one type can be kept as another, and stay what it is."""
    ranked = list(SCALARS.values())
    if slot in ranked:
        return isinstance(kind, (types.Boolean, types.Integer, types.Float)[: ranked.index(slot) + 1])
    if isinstance(slot, types.BaseAnonymousTuple) and isinstance(kind, types.BaseAnonymousTuple):
        return len(slot) == len(kind) and all(map(holds, slot, kind))
    if isinstance(slot, types.Array):
        return (isinstance(kind, types.Array) and kind.can_convert_to(None, slot) is not None) or kind == slot
    return bool(types.unliteral(kind) == slot or slot.can_convert_from(None, kind))


class SpanType(types.SimpleIterableType):
    """The events of a call, or the successors of a simproc."""

    def __init__(self, item: Any) -> None:
        self.item = item
        super().__init__(f"sequence of {item}", _SpanIteratorType(self, item))

    @property
    def key(self) -> Any:
        return self.item

    def item_at(self, context: Any, builder: Any, span: Any, at: Any) -> Any:
        frame, first, _ = cgutils.unpack_tuple(builder, span)
        layout = abi.PENDING.type
        if self.item == address_type:
            layout = context.get_value_type(address_type)
        item = builder.gep(builder.bitcast(first, layout.as_pointer()), [at])
        if self.item == address_type:
            return builder.load(item)
        return cgutils.pack_struct(builder, [frame, builder.bitcast(item, abi.POINTER)])


class _SpanIteratorType(types.SimpleIteratorType):
    def __init__(self, span: SpanType, item: Any) -> None:
        self.span = span
        super().__init__(f"iterator over {item}", item)

    @property
    def key(self) -> Any:
        return self.yield_type


@register_model(SpanType)
class _SpanModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        members = [("frame", types.voidptr), ("first", types.voidptr), ("length", types.int64)]
        super().__init__(manager, kind, members)


@register_model(_SpanIteratorType)
class _SpanIteratorModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, [("span", kind.span), ("at", types.EphemeralPointer(types.int64))])


make_attribute_wrapper(SpanType, "length", "_length")


@lower_builtin("getiter", SpanType)
def _iterate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return cgutils.pack_struct(builder, [args[0], cgutils.alloca_once_value(builder, abi.WORD(0))])


@lower_builtin("iternext", _SpanIteratorType)
@iternext_impl(RefType.UNTRACKED)
def _next(context: Any, builder: Any, signature: Any, args: Any, result: Any) -> None:
    span, cursor = cgutils.unpack_tuple(builder, args[0])
    at = builder.load(cursor)
    has_more = builder.icmp_signed("<", at, builder.extract_value(span, 2))
    result.set_valid(has_more)
    with builder.if_then(has_more):
        result.yield_(signature.args[0].span.item_at(context, builder, span, at))
        builder.store(builder.add(at, abi.WORD(1)), cursor)


@intrinsic
def _item(typing: Any, span: Any, at: Any) -> Any:
    return span.item(span, types.int64), lambda context, builder, _, args: span.item_at(
        context, builder, *args
    )


@overload(operator.getitem, strict=False)
def _getitem(span: Any, at: Any) -> Any:
    def getitem(span: Any, at: Any) -> Any:
        if not -span._length <= at < span._length:
            raise IndexError("list index out of range")
        return _item(span, at + span._length if at < 0 else at)

    if isinstance(span, SpanType) and isinstance(at, types.Integer):
        return getitem
    return None


@overload(len, strict=False)
def _len(span: Any) -> Any:
    if isinstance(span, SpanType):
        return lambda span: span._length
    return None


@overload(bool, strict=False)
def _bool(span: Any) -> Any:
    if isinstance(span, SpanType):
        return lambda span: span._length > 0
    return None


@overload(operator.not_, strict=False)
def _not(span: Any) -> Any:
    """numba lacks this for its own lists too."""
    if isinstance(span, SpanType | types.List):
        return lambda span: len(span) == 0
    return None
