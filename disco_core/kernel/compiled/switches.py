"""Makes a node's switches constants, so that numba drops the code behind those that are off."""

# mypy: disable-error-code="untyped-decorator, misc"

from __future__ import annotations

from typing import Any

from numba.core import ir
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import build_definitions

from disco_core.kernel.compiled.nodes import NodeType


@register_pass(mutates_CFG=False, analysis_only=False)
class FoldSwitches(FunctionPass):
    """Must come before numba prunes dead branches. Only a node that is an argument is recognised."""

    _name = "disco_fold_switches"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        function = state.func_ir
        arguments = zip(function.arg_names, state.args, strict=True)
        switches = {name: kind.switches for name, kind in arguments if isinstance(kind, NodeType)}
        is_changed = False
        for block in function.blocks.values():
            for assignment in block.find_insts(ir.Assign):
                value = assignment.value
                if getattr(value, "op", None) != "getattr":
                    continue
                setting = switches.get(value.value.name, {}).get(value.attr)
                if setting is not None:
                    assignment.value = ir.Const(setting, value.loc)
                    is_changed = True
        if is_changed:
            function._definitions = build_definitions(function.blocks)
        return is_changed
