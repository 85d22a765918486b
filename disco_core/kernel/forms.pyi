from collections.abc import Hashable
from typing import Any

def read_attributes(node: Any, names: list[str]) -> tuple[dict[str, Any], Hashable]: ...
