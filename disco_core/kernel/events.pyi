from typing import Any

class Event:
    """What `send_event` sent, as `on_events` receives it. Its fields cannot be set.

    `sender_node` and `sender_simproc` name the sender, and `data` is the receiver's own copy of the
    payload. `epoch` is the event's own, even if a hard wakeup postponed it.
    """

    def __init__(
        self,
        sender_node: str,
        sender_simproc: str,
        epoch: float,
        data: Any,
        headers: dict[str, Any] | None = ...,
    ) -> None: ...
    @property
    def sender_node(self) -> str:
        """The name of the node that sent it."""
    @property
    def sender_simproc(self) -> str:
        """The name of the simproc that sent it."""
    @property
    def epoch(self) -> float:
        """The epoch that it was sent for. If a hard wakeup postponed it, the node's epoch is later."""
    @property
    def data(self) -> Any:
        """The payload as it was when sent. It is the receiver's own, to keep or to change."""
    @property
    def headers(self) -> dict[str, Any]:
        """A copy of the dict that was sent with it. It is empty if none was."""
