from collections import deque
from collections.abc import Iterable

from disco_core.protocol.messages import Message
from disco_core.transport.router import Router

class Exchange:
    inbox: deque[tuple[int, int, Message]]
    sent: dict[int, int]
    received: dict[int, int]
    batches_sent: int
    def __init__(self, router: Router, peers: Iterable[int]) -> None: ...
    def post(self, peer: int, round: int, message: Message) -> None: ...
    def receive(self) -> None: ...
    def send_messages(self) -> None: ...
