"""What a result also depends on, beside its fingerprint: library versions, the processor and its threads."""

from __future__ import annotations

import hashlib
import platform
from functools import cache
from importlib.metadata import version

from numpy._core._multiarray_umath import __cpu_features__  # type: ignore[import-not-found, unused-ignore]

from disco_core.kernel.streams import LINKED_NUMPY
from disco_core.model.dependencies.threads import thread_count


def environment() -> dict[str, str]:
    return _machine() | {"threads": str(thread_count())}


@cache
def _machine() -> dict[str, str]:
    features = sorted(name for name, present in __cpu_features__.items() if present)
    widest = next((name for name in ("AVX512F", "AVX2", "SVE", "ASIMD") if name in features), "baseline")
    return {
        "python": platform.python_version(),
        **{name: version(name) for name in ("disco-pipeline", "numpy", "numba")},
        "numpy-linked": LINKED_NUMPY,
        "cpu": f"{platform.machine()} {widest} {hashlib.sha256(' '.join(features).encode()).hexdigest()[:6]}",
    }


def differences(one: dict[str, str], other: dict[str, str]) -> str:
    """Such as "numpy 2.1.0 and 2.2.0"; empty if they agree."""
    differing = (name for name in one if one[name] != other.get(name, one[name]))
    return ", ".join(f"{name} {one[name]} and {other[name]}" for name in differing)
