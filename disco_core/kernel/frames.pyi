from typing import Any

COMMANDS: tuple[int, int, int, int]

class CompiledHandler:
    def __init__(
        self, node: Any, entry: int, size: int, values: list[Any], changing: tuple[str, ...]
    ) -> None: ...
    def rewind(self) -> None: ...
    def publish(self) -> None: ...
