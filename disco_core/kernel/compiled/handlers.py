"""Compiles a node's class once for each set of types that its attributes have, and caches that on disk."""

# mypy: disable-error-code="untyped-decorator"

from __future__ import annotations

import gc
import hashlib
import inspect
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from functools import cache
from types import FunctionType
from typing import Any

from llvmlite import ir
from numba import config, njit, types
from numba.core import cgutils
from numba.cpython.listobj import ListInstance
from numba.extending import intrinsic, overload

from disco_core.errors import ModelError
from disco_core.kernel.compiled import abi, copy_function
from disco_core.kernel.compiled.actions import in_python
from disco_core.kernel.compiled.attributes import field_type
from disco_core.kernel.compiled.compiler import OPTIONS
from disco_core.kernel.compiled.events import EventType, SpanType
from disco_core.kernel.compiled.names import name_type
from disco_core.kernel.compiled.nodes import Action, NodeType
from disco_core.kernel.compiled.references import count_without_locks
from disco_core.kernel.compiled.streams import stream_type, streams_type
from disco_core.kernel.compiled.survey import Survey, function_of
from disco_core.kernel.forms import read_attributes
from disco_core.kernel.frames import COMMANDS, CompiledHandler
from disco_core.kernel.runtime import NodeRuntime

_CONSTANTS = ("name", "warmup", "duration", "seed")
_programs_by_form: dict[Hashable, _Program] = {}


def compile_handler(node: Any) -> CompiledHandler:
    """Moves the attributes that `on_events` uses into a frame. Raises ModelError if it does not compile."""
    kind: Any = type(node)
    values, form = read_attributes(node, _possible_names(kind, tuple(vars(node))))
    switches = tuple([bool(getattr(node, name)) for name in kind.on_events.compiled_switches])
    key = kind, form, switches
    program = _programs_by_form.get(key)
    if program is None:
        program = _programs_by_form[key] = _program_for(kind, values, switches)
    fields = [values[name] for name in program.node.fields]
    return CompiledHandler(node, program.entry, program.size, fields, program.node.changing)


def _program_for(kind: Any, values: dict[str, Any], switches: tuple[bool, ...]) -> _Program:
    """Finding numba's types takes longer than a short replication does."""
    signature = tuple([(name, field_type(kind, name, value)) for name, value in values.items()])
    try:
        return _program(kind, signature, switches)
    except ModelError as error:
        line = error.__traceback__
        while line and line.tb_next:  # Only the last entry is the model's; the others are numba's.
            line = line.tb_next
        raise error.with_traceback(line) from None


_survey = cache(Survey)


@cache
def _possible_names(kind: type, own: tuple[str, ...]) -> tuple[str, ...]:
    """The names in the class's code that may be attributes of a node which has set those in `own`."""
    engines = {*dir(NodeRuntime), "data", "graph", "edge_column", "initialize", "finalize"} - set(_CONSTANTS)
    names = [name for name in _survey(kind).names if name not in engines]
    if hasattr(kind, "__getattr__"):
        return tuple(names)
    present = {*own, *dir(kind)}
    return tuple([name for name in names if name in present])


class _Program:
    """One function, `entry`, that obeys the commands of frames.pxd for frames of `size` bytes."""

    def __init__(self, kind: Any, fields: tuple[tuple[str, Any], ...], settings: tuple[bool, ...]) -> None:
        survey, payload = _survey(kind), kind.on_events.compiled_payload
        switches = dict(zip(kind.on_events.compiled_switches, settings, strict=True))
        # The cache's folder is named for the model's files, which also fix the globals that get compiled in.
        identity = config.CACHE_DIR, survey.digest, kind.__qualname__, fields, payload, switches
        digest = hashlib.sha256(repr(identity).encode()).hexdigest()[:24]
        for function in survey.functions:
            _let_numba_call(function)
        methods = {name: _dispatcher(member) for name, member in survey.methods.items()}
        methods |= {name: Action(in_python, name) for name in survey.uncompiled}
        changing = [
            name
            for name, field in fields
            if (name in survey.assigned or isinstance(field, types.List))
            and name not in switches
            and not (name in _CONSTANTS or isinstance(field, str) or field in (stream_type, streams_type))
        ]
        self.node = NodeType(
            f"{kind.__name__}_{digest}", dict(fields), methods, tuple(changing), survey.assigned, switches
        )
        self._on_events, self._events = methods["on_events"], SpanType(EventType(payload))

        @intrinsic
        def obey(typing: Any, frame: Any, command: Any, values: Any) -> Any:
            return types.none(frame, command, values), self._lower

        # Each program has a cache file of its own: workers that added to one at once could mix them up.
        entry = copy_function(_entry, {"__name__": __name__, "obey": obey})
        entry.__qualname__ += digest
        signature = types.none(types.voidptr, types.int64, types.voidptr)
        with _no_collection():
            dispatcher = njit(signature, cache=True, no_cfunc_wrapper=True)(entry)
        self._compiled = dispatcher.overloads[signature.args]
        self.entry = self._compiled.library.get_pointer_to_function(self._compiled.fndesc.llvm_func_name)
        self.size = self._compiled.target_context.get_abi_sizeof(self.node.layout)

    def _lower(self, context: Any, builder: Any, signature: Any, args: Any) -> Any:
        frame, command, values = args
        count_without_locks(context, builder)
        for code, emit in zip(COMMANDS, (self._call, self._load, self._store, self._free), strict=True):
            with builder.if_then(builder.icmp_signed("==", command, abi.WORD(code))):
                if emit == self._call:
                    emit(context, builder, frame, values)
                    context.call_conv.return_value(builder, context.get_dummy_value())
                else:
                    builder.ret(builder.call(_apart(context, builder, emit), builder.function.args))
        return context.get_dummy_value()

    def _call(self, context: Any, builder: Any, frame: Any, _: Any) -> None:
        api, signature = (
            context.get_python_api(builder),
            self.node.signature_of(self._on_events, name_type, self._events),
        )
        handler = self._on_events.overloads[signature.args]
        handler.library.export_only(handler.fndesc.llvm_func_name)
        context.add_linking_libs([handler.library])
        simproc, *events = (
            abi.FRAME.load(builder, frame, name) for name in ("simproc", "events", "event_count")
        )
        arguments = frame, simproc, cgutils.pack_struct(builder, [frame, *events])
        status, _ = context.call_internal_no_propagate(builder, handler.fndesc, signature, arguments)
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.raise_error(builder, api, status)
        # Asking Python also finds an error of the engine that a `try` has swallowed.
        with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, api.err_occurred())):
            abi.call_unchecked(builder, "fail")
            context.call_conv.return_exc(builder)

    def _load(self, context: Any, builder: Any, frame: Any, values: Any) -> None:
        for at, (name, kind) in enumerate(self.node.fields.items()):
            boxed = context.get_python_api(builder).list_getitem(values, at)
            convert = abi.from_python
            if isinstance(kind, types.List):
                convert = _list_from_python
            self.node.store(context, builder, frame, name, convert(context, builder, kind, boxed))

    def _store(self, context: Any, builder: Any, frame: Any, values: Any) -> None:
        api = context.get_python_api(builder)
        for name in self.node.changing:
            kind, address = self.node.fields[name], self.node.field_at(builder, frame, name)
            boxed = abi.to_python(context, builder, kind, context.unpack_value(builder, kind, address))
            api.list_append(values, boxed)
            api.decref(boxed)

    def _free(self, context: Any, builder: Any, frame: Any, _: Any) -> None:
        for name, kind in self.node.fields.items():
            self.node.store(context, builder, frame, name, context.get_constant_null(kind))


_program = cache(_Program)


@contextmanager
def _no_collection() -> Iterator[None]:
    """numba makes millions of objects that it keeps, and the garbage collector would walk them in vain."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _entry(frame: Any, command: int, values: Any) -> None:
    obey(frame, command, values)  # type: ignore[name-defined]  # noqa: F821 - Each program supplies its own.


def _apart(context: Any, builder: Any, emit: Any) -> Any:
    """A command as a function of its own. In the entry, every call would clear its many variables."""
    entry = builder.function
    function = ir.Function(entry.module, entry.ftype, f"{entry.name}.{emit.__name__}")
    function.linkage = "internal"
    function.attributes.add("noinline")
    own = ir.IRBuilder(function.append_basic_block())
    frame, _, values = context.call_conv.get_arguments(function)
    emit(context, own, frame, values)
    context.call_conv.return_value(own, context.get_dummy_value())
    return function


def _list_from_python(context: Any, builder: Any, kind: Any, boxed: Any) -> Any:
    """numba's own way refuses an int for a float, and ties the list to the Python object."""
    api = context.get_python_api(builder)
    length = api.list_size(boxed)
    items = ListInstance.allocate(context, builder, kind, length)
    items.size = length
    with cgutils.for_range(builder, length) as loop:
        item = abi.from_python(context, builder, kind.dtype, api.list_getitem(boxed, loop.index))
        items.inititem(loop.index, item, incref=False)
    return items.value


def _dispatcher(member: Any) -> Any:
    dispatcher = njit(**OPTIONS)(function_of(member))
    if inspect.isfunction(member):
        return dispatcher
    return type(member)(dispatcher)


@cache
def _let_numba_call(function: FunctionType) -> None:
    # Two versions of a model may meet in one process, where their symbols must differ.
    version = hashlib.sha256(config.CACHE_DIR.encode()).hexdigest()[:24]
    copy = copy_function(function)
    copy.__qualname__ += version
    overload(function, jit_options=OPTIONS, strict=False)(lambda *args, **keywords: copy)
