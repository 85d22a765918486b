"""The globals that a function can get at by a name in a text, which its code does not show."""

from __future__ import annotations

import re
from types import FunctionType
from typing import Any

from disco_core.model.dependencies.libraries import ENGINE, HOSTS, top_of
from disco_core.model.dependencies.reach import home_of
from disco_core.model.dependencies.selection import with_inner

_EVALUATORS = frozenset({"eval", "exec", "query"})
_NOTEBOOKS_OWN = ("In", "Out", "get_ipython")


def looked_up_by(function: FunctionType) -> dict[str, Any]:
    """All that are the user's if it calls `globals`, and those in its texts if it evaluates one."""
    codes = with_inner(function.__code__)
    names = {name for code in codes for name in code.co_names}
    variables = function.__globals__
    if "globals" in names:
        return {name: value for name, value in list(variables.items()) if _is_users(name, value)}
    if names.isdisjoint(_EVALUATORS):
        return {}
    texts = (text for code in codes for text in code.co_consts if isinstance(text, str))
    words = {word for text in texts for word in re.findall(r"\w+", text)}
    return {name: variables[name] for name in sorted(words & variables.keys())}


def _is_users(name: str, value: Any) -> bool:
    if name.startswith("_") or name in _NOTEBOOKS_OWN:
        return False
    return top_of(home_of(type(value))) not in ENGINE | HOSTS
