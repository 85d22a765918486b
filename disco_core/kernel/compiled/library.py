"""Keeps a model's functions as LLVM's IR until the node's entry links them all.

numba optimises each function together with all that it calls, and makes machine code of the lot. A method
that lies five calls deep would go through that six times, and only the last result ever runs.
"""

# mypy: disable-error-code="misc"

from __future__ import annotations

from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils
from numba.core.codegen import JITCodeLibrary

_MOST_BLOCKS_INLINED = 60


class DeferredLibrary(JITCodeLibrary):
    """Other libraries can link it. It cannot be run."""

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        # The model's functions in it and in those that it links, with the blocks that each adds to a caller.
        self._own: dict[str, int] = {}
        self._callees: list[DeferredLibrary] = []
        self._whole_module: Any = None

    def add_ir_module(self, ir_module: Any) -> None:
        for function in ir_module.functions:
            if not function.is_declaration and function.name.startswith("_ZN"):
                self._own[function.name] = self._mark(function)
        super().add_ir_module(ir_module)

    def _mark(self, function: Any) -> int:
        """Has a small function inlined. LLVM alone would not: each check of an index makes it look large."""
        if "noinline" in function.attributes:
            return 0
        calls = (each for block in function.blocks for each in block.instructions if each.opname == "call")
        size = len(function.blocks) + sum(self._own.get(each.callee.name, 0) for each in calls)
        if size > _MOST_BLOCKS_INLINED:
            function.attributes.add("inlinehint")
            return 0
        function.attributes.add("alwaysinline")
        return size

    def add_linking_library(self, library: Any) -> None:
        """Linking its own kind waits too, or each function would be copied into all that lead to it."""
        if isinstance(library, DeferredLibrary):
            self._own |= library._own
            self._callees.append(library)
        else:
            super().add_linking_library(library)

    def _get_module_for_linking(self) -> Any:
        """With all that it calls. Callers come first, since LLVM links only what is called already."""
        if self._whole_module is None:
            libraries = reversed(self._callees_first({}))
            first, *others = (JITCodeLibrary._get_module_for_linking(each) for each in libraries)
            self._whole_module = first.clone()
            for module in others:
                self._whole_module.link_in(module, preserve=True)
        return self._whole_module

    def _callees_first(self, found: dict[DeferredLibrary, None]) -> dict[DeferredLibrary, None]:
        for callee in self._callees:
            if callee not in found:
                callee._callees_first(found)
        found[self] = None
        return found

    def export_only(self, name: str) -> None:
        """Tells LLVM that it sees every call of the other functions, so that it may fit them to those."""
        for function in self._get_module_for_linking().functions:
            if function.name in self._own and function.name != name:
                function.linkage = "internal"

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        """numba stores each function's environment in a variable, so that alone must exist at once."""
        variables = self._codegen._create_empty_module(self.name)
        for each in self._final_module.global_variables:
            if each.name.startswith("_ZN08NumbaEnv"):
                variable = ir.GlobalVariable(variables, cgutils.voidptr_t, each.name)
                variable.linkage, variable.initializer = "common", cgutils.voidptr_t(None)
        self._codegen._engine.add_module(binding.parse_assembly(str(variables)))
        self._codegen._engine.finalize_object()
        self._finalized = True
