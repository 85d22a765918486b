"""Text in compiled code: the address of an interned string, which costs nothing to pass or compare."""

# mypy: disable-error-code="untyped-decorator, misc"

from __future__ import annotations

import operator
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import (
    NativeValue,
    box,
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    overload_method,
    register_model,
    unbox,
)

from disco_core.kernel.compiled import abi


def is_text(kind: Any) -> bool:
    return isinstance(kind, NameType | types.StringLiteral | types.UnicodeType | types.UnicodeCharSeq)


class NameType(types.Type):
    def __init__(self) -> None:
        super().__init__("str")

    def can_convert_from(self, typing: Any, other: Any) -> Any:
        if is_text(other):
            return Conversion.safe
        return None

    def unify(self, typing: Any, other: Any) -> Any:
        if is_text(other):
            return self
        return None


name_type = NameType()
address_type = types.UniTuple(name_type, 2)
register_model(NameType)(models.OpaqueModel)


@lower_cast(types.StringLiteral, NameType)
def _from_literal(context: Any, builder: Any, kind: Any, _: Any, value: Any) -> Any:
    """Addresses differ from process to process, so a literal is looked up when first used."""
    slot = cgutils.add_global_variable(builder.module, abi.POINTER, "disco.literal")
    slot.linkage, slot.initializer = "internal", abi.POINTER(None)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(slot))):
        text = abi.c_string(context, builder, kind.literal_value)
        builder.store(abi.call(context, builder, "literal", text, returns=abi.POINTER), slot)
    return builder.load(slot)


@lower_cast(types.UnicodeType, NameType)
@lower_cast(types.UnicodeCharSeq, NameType)
def _from_text(context: Any, builder: Any, kind: Any, _: Any, value: Any) -> Any:
    context.nrt.incref(builder, kind, value)
    text = context.get_python_api(builder).from_native_value(kind, value)
    name = abi.from_python(context, builder, name_type, text)
    context.get_python_api(builder).decref(text)
    return name


@unbox(NameType)
def _unbox(kind: Any, text: Any, c: Any) -> Any:
    name = abi.call_unchecked(c.builder, "name", text, returns=abi.POINTER)
    return NativeValue(name, is_error=cgutils.is_null(c.builder, name))


@box(NameType)
def _box(kind: Any, name: Any, c: Any) -> Any:
    c.pyapi.incref(name)
    return name


@infer_global(operator.eq)
@infer_global(operator.ne)
class _Comparison(AbstractTemplate):
    def generic(self, args: Any, keywords: Any) -> Any:
        if name_type in args and all(map(is_text, args)):
            return types.boolean(name_type, name_type)
        return None


@lower_builtin(operator.eq, NameType, NameType)
def _equal(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.icmp_unsigned("==", *args)


@lower_builtin(operator.ne, NameType, NameType)
def _unequal(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.icmp_unsigned("!=", *args)


@intrinsic
def _spelled_out(typing: Any, name: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return abi.from_python(context, builder, types.unicode_type, args[0])

    return types.unicode_type(name), lower


@overload_method(NameType, "__str__", strict=False)
def _str(name: Any) -> Any:
    return lambda name: _spelled_out(name)
