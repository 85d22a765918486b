"""How the kernel's functions are compiled and called."""

from typing import Any

from numba import njit

# No divisor is ever zero. Wrappers that nobody calls would only add to the time for compiling.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
kernel: Any = njit(cache=True, **_OPTIONS)
# A period allocates nothing, so numba's reference counts can go. What is inlined follows its caller.
period_kernel: Any = njit(cache=True, _nrt=False, **_OPTIONS)
inlined: Any = njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)


def by_rules(function: Any) -> dict[bool | None, Any]:
    """A period's kernel for each value of its argument `rules`, so that each has one version to call."""
    return {rules: period_kernel(function) for rules in (None, True)}


def machine_code(step: Any, period: int) -> Any:
    """What to call for a kernel. Finding it by the arguments' types takes as long as a small tier does.

    A node's types never change, so numba looks at them only in period 0, or if nodes have proved to differ.
    """
    versions = getattr(step, "overloads", {})
    if period and len(versions) == 1:
        [version] = dict.values(versions)  # An OrderedDict would hash each of the types, in Python.
        return version.entry_point
    return step
