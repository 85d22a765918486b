"""Models: model.yml, the node classes that it names, and how they are found and loaded."""

from typing import TYPE_CHECKING

from disco_core.exports import lazy_exports

if TYPE_CHECKING:
    from disco_core.model.interface import Model
    from disco_core.model.loading import load_model
    from disco_core.model.orm import OrmBundle, load_orm
    from disco_core.model.spec import ModelSpec

__all__ = ["Model", "ModelSpec", "OrmBundle", "load_model", "load_orm"]
__getattr__ = lazy_exports(
    __name__,
    {
        "Model": "model.interface",
        "ModelSpec": "model.spec",
        "OrmBundle": "model.orm",
        "load_model": "model.loading",
        "load_orm": "model.orm",
    },
)
