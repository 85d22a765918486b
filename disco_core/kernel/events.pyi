from typing import Any

class Event:
    def __init__(
        self,
        sender_node: str,
        sender_simproc: str,
        epoch: float,
        data: Any,
        headers: dict[str, Any] | None = ...,
    ) -> None: ...
    @property
    def sender_node(self) -> str: ...
    @property
    def sender_simproc(self) -> str: ...
    @property
    def epoch(self) -> float: ...
    @property
    def data(self) -> Any: ...
    @property
    def headers(self) -> dict[str, Any]: ...
