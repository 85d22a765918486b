"""Offers the `dask` backend, for those who open it themselves."""

from typing import TYPE_CHECKING

from disco_core.exports import lazy_exports

if TYPE_CHECKING:
    from disco_core.backends.dask import DaskBackend

__all__ = ["DaskBackend"]
__getattr__ = lazy_exports(__name__, {"DaskBackend": "backends.dask"})
