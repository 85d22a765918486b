from collections.abc import Callable
from typing import Any

originals: dict[str, Callable[..., Any]]

def note_change(kind: type) -> None: ...
def __getattr__(name: str) -> Callable[..., Any]: ...
