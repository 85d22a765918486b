"""Counts references to arrays and lists without locks, since handlers hold the GIL.

numba's two functions for that are atomic and never inlined, which took a fifth of a run.
"""

from __future__ import annotations

from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils

from disco_core.kernel.compiled.abi import POINTER, WORD

_SIGNATURE = ir.FunctionType(ir.VoidType(), [POINTER])


def count_without_locks(context: Any, builder: Any) -> None:
    """Holds for the function that is being built, and for all that it calls."""
    _define(builder.module, "NRT_incref", 1)
    _define(builder.module, "NRT_decref", -1)
    _use_own_copies(context.active_code_library)


def _define(module: Any, name: str, step: int) -> None:
    function = cgutils.get_or_insert_function(module, _SIGNATURE, name)
    function.linkage = "weak_odr"  # It stays though nothing calls it yet, and wins when numba's is linked in.
    function.attributes.add("alwaysinline")
    builder, [memory] = ir.IRBuilder(function.append_basic_block()), function.args
    with builder.if_then(cgutils.is_not_null(builder, memory), likely=True):
        counter = builder.bitcast(memory, WORD.as_pointer())
        count = builder.add(builder.load(counter), WORD(step))
        builder.store(count, counter)
        if step < 0:
            free = cgutils.get_or_insert_function(module, _SIGNATURE, "NRT_MemInfo_call_dtor")
            with cgutils.if_unlikely(builder, cgutils.is_null(builder, count)):
                builder.call(free, [memory])
    builder.ret_void()


def _use_own_copies(library: Any) -> None:
    """A call would otherwise go to the copy of a function that was compiled first, which has the locks."""
    optimize = library._optimize_final_module

    def hide_and_optimize() -> None:
        for function in library._final_module.functions:
            if function.linkage in (binding.Linkage.linkonce_odr, binding.Linkage.weak_odr):
                function.linkage = binding.Linkage.internal
        optimize()

    library._optimize_final_module = hide_and_optimize
