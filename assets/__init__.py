"""disco's Dagster assets. `study_assets` and `StudyComponent` put a study into any Dagster project."""

import warnings
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from disco_assets.study.component import StudyComponent
    from disco_assets.study.definition import study_assets

__all__ = ["StudyComponent", "study_assets"]

_MODULES = {"StudyComponent": "component", "study_assets": "definition"}

# Range runs, data versions and partitioned checks are relied on knowingly. No user can act on these notes.
warnings.filterwarnings("ignore", "Parameter `backfill_policy` of function `asset` is currently in beta")
warnings.filterwarnings("ignore", "Parameter `data_version` of initializer `Output.__init__`")
warnings.filterwarnings("ignore", "Specifying a partitions_def on an AssetCheckSpec")


def __getattr__(name: str) -> Any:
    # Every Dagster process imports `internals` from here, and most of them need no engine.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.study.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
