from collections.abc import Hashable
from typing import Any

def read_attributes(node: Any, names: tuple[str, ...]) -> tuple[dict[str, Any], Hashable]: ...
