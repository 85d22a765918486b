"""The `dask` backend. Dask places tasks of one or more jobs, and warm processes on its workers run them."""

from typing import TYPE_CHECKING

from disco_core.exports import lazy_exports

if TYPE_CHECKING:
    from disco_core.experiment.dask.backend import DaskBackend

__all__ = ["DaskBackend"]
__getattr__ = lazy_exports(__name__, {"DaskBackend": "experiment.dask.backend"})
