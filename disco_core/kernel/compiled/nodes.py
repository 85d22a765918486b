"""`self` in compiled code: a pointer to the node's frame, with the attributes laid out behind it."""

# mypy: disable-error-code="untyped-decorator, misc"

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.core.registry import cpu_target
from numba.extending import lower_setattr_generic, models, register_model

from disco_core.errors import suggestion
from disco_core.kernel.compiled import abi
from disco_core.kernel.compiled.actions import LOGGER_ACTIONS, NODE_ACTIONS, RESULTS
from disco_core.kernel.compiled.events import EngineType, holds
from disco_core.kernel.compiled.names import name_type


class Action(types.Callable):
    """A bound method of the engine. compiler.py lowers its calls."""

    def __init__(self, emit: Callable[..., Any], name: str | None = None) -> None:
        self.emit = emit
        super().__init__(name or emit.__name__)

    @property
    def key(self) -> Any:
        return self.emit, self.name

    def get_call_type(self, typing: Any, args: Any, keywords: Any) -> Any:
        try:
            inspect.signature(self.emit).bind(None, *args, **keywords)
        except TypeError as error:
            raise TypingError(f"{self.name}: {error}") from None
        return RESULTS.get(self.emit, types.none)(*args, *keywords.values())

    def get_call_signatures(self) -> Any:
        return [], True

    def get_impl_key(self, signature: Any) -> Any:
        raise TypingError(f"only a node's own methods can call {self.name}")


class Method(types.Callable):
    """A bound method of the model."""

    def __init__(self, node: NodeType, dispatcher: Any) -> None:
        self.node, self.function = node, types.Dispatcher(dispatcher)
        super().__init__(dispatcher.__name__)

    @property
    def key(self) -> Any:
        return self.node, self.function

    def get_call_type(self, typing: Any, args: Any, keywords: Any) -> Any:
        def plain(kind: Any) -> Any:
            if isinstance(kind, types.StringLiteral):
                return name_type
            return types.unliteral(kind)

        keywords = {name: plain(kind) for name, kind in keywords.items()}
        return self.function.get_call_type(typing, (self.node, *map(plain, args)), keywords).as_method()

    def get_call_signatures(self) -> Any:
        return self.function.get_call_signatures()

    def get_impl_key(self, signature: Any) -> Any:
        return self.function.get_impl_key(signature)


class LoggerType(EngineType):
    def member(self, name: str) -> Any:
        if name not in LOGGER_ACTIONS:
            raise TypingError(f'dlogger has no "{name}".{suggestion(name, LOGGER_ACTIONS)}')
        return Action(LOGGER_ACTIONS[name])

    def load(self, context: Any, builder: Any, logger: Any, name: str) -> Any:
        return logger


_IN_FRAME = {
    "epoch": ("epoch", types.float64),
    "active_simproc_name": ("simproc", name_type),
    "active_simproc_number": ("layer", types.int64),
    "dlogger": ("dlogger", LoggerType("DataLogger")),
}


class NodeType(EngineType):
    """`fields` has each attribute's type, or as text the reason why compiled code cannot use it.

    `methods` has dispatchers, some as properties or static methods, and actions for the uncompiled ones.
    `changing` names what may change, and `assigned` at least what may be replaced. `switches` are constants.
    """

    def __init__(
        self,
        name: str,
        fields: dict[str, Any],
        methods: dict[str, Any],
        changing: tuple[str, ...],
        assigned: set[str],
        switches: dict[str, bool],
    ) -> None:
        self.switches = switches
        self.assigned = assigned
        self.fields = {field: kind for field, kind in fields.items() if not isinstance(kind, str)}
        self.changing, self._given, self._methods = changing, fields, methods
        members = [cpu_target.target_context.get_data_type(kind) for kind in self.fields.values()]
        self.layout = ir.LiteralStructType([abi.FRAME.type, *members])
        super().__init__(name)

    @property
    def key(self) -> Any:
        return id(self)

    def is_property(self, name: str) -> bool:
        return isinstance(self._methods.get(name), property)

    def member(self, name: str) -> Any:
        kind = self._given.get(name)
        if isinstance(kind, str):
            raise TypingError(f'the attribute "{name}" {kind}')
        if kind is not None:
            return kind
        method = self._methods.get(name)
        if isinstance(method, property):
            return self.signature_of(method.fget).return_type
        if isinstance(method, staticmethod):
            return types.Dispatcher(method.__func__)
        if isinstance(method, Action):
            return method
        if method is not None:
            return Method(self, method)
        if name in _IN_FRAME:
            return _IN_FRAME[name][1]
        if name in NODE_ACTIONS:
            return Action(NODE_ACTIONS[name])
        if name in ("data", "graph", "rng", "predecessors"):
            raise TypingError(f"self.{name} is for initialize and finalize. Keep what you need in attributes")
        hint = suggestion(name, [*self._given, *self._methods, *_IN_FRAME, *NODE_ACTIONS])
        raise TypingError(f'the node has no attribute "{name}".{hint or " Give it a value in initialize."}')

    def load(self, context: Any, builder: Any, frame: Any, name: str) -> Any:
        if name in self.fields:
            value = self.borrow(context, builder, frame, name)
            context.nrt.incref(builder, self.fields[name], value)
            return value
        method = self._methods.get(name)
        if isinstance(method, property):
            getter = context.get_function(types.Dispatcher(method.fget), self.signature_of(method.fget))
            return getter(builder, [frame])
        if name in _IN_FRAME:
            return abi.FRAME.load(builder, frame, _IN_FRAME[name][0])
        return frame

    def borrow(self, context: Any, builder: Any, frame: Any, name: str) -> Any:
        """An attribute's value, with no reference of its own."""
        return context.unpack_value(builder, self.fields[name], self.field_at(builder, frame, name))

    def store(self, context: Any, builder: Any, frame: Any, name: str, value: Any) -> None:
        """Takes over a reference to `value`."""
        kind, address = self.fields[name], self.field_at(builder, frame, name)
        old = context.unpack_value(builder, kind, address)
        context.pack_value(builder, kind, value, address)
        context.nrt.decref(builder, kind, old)

    def check_assignment(self, name: str, kind: Any) -> None:
        """numba itself would convert the value without a word, and turn 0.5 into 0."""
        if name not in self.changing:
            raise TypingError(f'compiled code cannot assign to the attribute "{name}"')
        if not holds(self.fields[name], kind):
            hint = ""
            if isinstance(kind, types.Float):
                hint = " Start it as a float, such as 0.0."
            raise TypingError(
                f'the attribute "{name}" starts as {self.fields[name]}, '
                f"and cannot become {types.unliteral(kind)}.{hint}"
            )

    def field_at(self, builder: Any, frame: Any, name: str) -> Any:
        typed = builder.bitcast(frame, self.layout.as_pointer())
        return cgutils.gep_inbounds(builder, typed, 0, 1 + list(self.fields).index(name))

    def signature_of(self, dispatcher: Any, *args: Any) -> Any:
        """Compiles a method for these arguments."""
        return types.Dispatcher(dispatcher).get_call_type(cpu_target.typing_context, (self, *args), {})


for _pointer in (Action, Method, LoggerType, NodeType):
    register_model(_pointer)(models.OpaqueModel)


@lower_setattr_generic(NodeType)
def _assign(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    node, kind = signature.args
    context.nrt.incref(builder, kind, args[1])
    node.store(context, builder, args[0], name, args[1])
