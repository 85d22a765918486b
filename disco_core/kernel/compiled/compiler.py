"""numba's compiler for a model's functions: with the engine's methods, tracebacks and short errors."""

# mypy: disable-error-code="untyped-decorator, misc"

from __future__ import annotations

import re
from typing import Any

from numba import types
from numba.core import cgutils, ir
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.errors import NumbaError
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering
from numba.core.untyped_passes import RewriteSemanticConstants
from numba.cpython.listobj import ListInstance
from numba.np.arrayobj import load_item

from disco_core.errors import ModelError
from disco_core.kernel.bridge import traceback_at
from disco_core.kernel.compiled import abi
from disco_core.kernel.compiled.actions import Call, Value
from disco_core.kernel.compiled.borrowing import borrowed_in
from disco_core.kernel.compiled.events import undeclared_type
from disco_core.kernel.compiled.library import DeferredLibrary
from disco_core.kernel.compiled.nodes import Action, NodeType
from disco_core.kernel.compiled.switches import FoldSwitches

_NO_DEBUGGER = (
    "a debugger cannot stop in compiled code. To stop there, replay the node as plain Python: "
    "DISCO_COMPILE=0 disco trace EXPERIMENT [REPID]."
)


class _Lower(Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self._borrowed: dict[str, Any] = {}

    def pre_block(self, block: Any) -> None:
        super().pre_block(block)
        self._borrowed = {}
        if not self.generator_info:
            self._borrowed = dict.fromkeys(borrowed_in(block, self.typeof))

    def loadvar(self, name: str) -> Any:
        if name in self._borrowed:
            return self._borrowed[name]
        return super().loadvar(name)

    def lower_inst(self, inst: Any) -> None:
        if isinstance(inst, ir.Del) and inst.value in self._borrowed:
            return
        if isinstance(inst, ir.Assign) and inst.target.name in self._borrowed:
            owner, name = inst.value.value.name, inst.value.attr
            value = self.typeof(owner).borrow(self.context, self.builder, self.loadvar(owner), name)
            self._borrowed[inst.target.name] = value
            return
        blocks, first = self.builder.function.blocks, self.builder.block
        known = len(blocks)
        try:
            if isinstance(inst, ir.SetAttr):
                owner = self.typeof(inst.target.name)
                if isinstance(owner, NodeType):
                    owner.check_assignment(inst.attr, self.typeof(inst.value.name))
            super().lower_inst(inst)
        except NumbaError as error:
            error.loc = inst.loc  # type: ignore[attr-defined]
            raise
        if not isinstance(inst, ir.Return) and not self.generator_info:
            self._note_place([first, *blocks[known:]], inst.loc)

    def _note_place(self, blocks: list[Any], place: Any) -> None:
        """Any other statement returns only to raise, so a traceback costs nothing until there is one."""
        for block in blocks:
            if block.is_terminated and block.terminator.opname == "ret":
                text = f"{place.line} {self.func_ir.func_id.func.__name__} {place.filename}"
                with self.builder.goto_block(block):
                    abi.call_unchecked(self.builder, "unwind", abi.c_string(self.context, self.builder, text))

    def lower_getitem(self, result_type: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        """One comparison finds an index that is negative or too large, where numba makes three."""
        context, builder, kind = self.context, self.builder, self.typeof(value.name)
        is_vector = type(kind) is types.Array and kind.ndim == 1
        if not (is_vector or type(kind) is types.List) or self.typeof(index.name) != types.int64:
            return super().lower_getitem(result_type, expr, value, index, signature)
        if is_vector:
            array = context.make_array(kind)(context, builder, self.loadvar(value.name))
            at = self._checked(index, builder.extract_value(array.shape, 0), "index is out of bounds")
            address = cgutils.get_item_pointer(context, builder, kind, array, [at])
            item = load_item(context, builder, kind, address)
        else:
            items = ListInstance(context, builder, kind, self.loadvar(value.name))
            item = items.getitem(self._checked(index, items.size, "list index out of range"))
            self.incref(kind.dtype, item)
        return context.cast(builder, item, kind.dtype, result_type)

    def _checked(self, index: Any, length: Any, complaint: str) -> Any:
        """An index as counted from the start."""
        builder, at = self.builder, self.loadvar(index.name)
        place = cgutils.alloca_once_value(builder, at)
        with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", at, length)):
            from_end = builder.add(at, length)
            builder.store(from_end, place)
            with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", from_end, length)):
                self.context.call_conv.return_user_exc(builder, IndexError, (complaint,))
        return builder.load(place)

    def lower_call(self, result_type: Any, expr: Any) -> Any:
        action = self.typeof(expr.func.name)
        if not isinstance(action, Action):
            return super().lower_call(result_type, expr)
        arguments = [self._value(variable) for variable in expr.args]
        starred = expr.vararg and self._value(expr.vararg)
        if starred:
            arguments += map(Value, starred.kind, cgutils.unpack_tuple(self.builder, starred.native))
        keywords = {name: self._value(variable) for name, variable in expr.kws}
        call = Call(
            self.context, self.builder, self.loadvar(expr.func.name), action.name, arguments, keywords
        )
        result = action.emit(call, *arguments, **keywords)
        if result is None:
            return self.context.get_dummy_value()
        return result

    def _value(self, variable: Any) -> Value | None:
        kind = self.typeof(variable.name)
        if kind == types.none:
            return None
        return Value(kind, self.loadvar(variable.name))


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):
    _name = "disco_lowering"
    lowering_class = _Lower

    def run_pass(self, state: Any) -> Any:
        state.library = DeferredLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().run_pass(state)


class _Compiler(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        for at, (step, description) in enumerate(pipeline.passes):
            if step is NativeLowering:
                pipeline.passes[at] = _Lowering, description
        pipeline.add_pass_after(FoldSwitches, RewriteSemanticConstants)
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        try:
            return super().compile_extra(function)
        except ModelError:
            raise
        except Exception as error:
            code = function.__code__
            place: Any = getattr(error, "loc", None)
            number = code.co_firstlineno
            if place is not None and place.filename == code.co_filename:
                number = place.line
            line = traceback_at(code.co_filename, code.co_name, number)
            cause = _gist(error)
            if {"breakpoint", "set_trace"} & {*code.co_names}:
                cause = _NO_DEBUGGER
            raise ModelError(f"{code.co_name} cannot be compiled: {cause}").with_traceback(line) from None


OPTIONS = {
    "pipeline_class": _Compiler,
    "boundscheck": True,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


def _gist(error: Exception) -> str:
    """numba's message without its account of all that it tried."""
    text = re.sub(r"\x1b\[\d*m|Failed in nopython mode pipeline.*| >>> ", "", str(error))
    text = " ".join(re.split(r'\n\s*(?:File "|During: |There are \d+ candidate)', text)[0].split())
    if not text.endswith((".", "?")):
        text += "."
    if undeclared_type.name in text:
        text += " To read event.data, declare its type: @compiled(payload=float)."
    return text
