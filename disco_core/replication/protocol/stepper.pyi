from collections.abc import Callable

from disco_core.kernel.topology import Ids
from disco_core.replication.protocol.exchange import Exchange
from disco_core.replication.protocol.messages import Failed
from disco_core.replication.result import Timing
from disco_core.replication.simulation import Simulation

class Stepper:
    is_running: bool
    done_until: float
    def __init__(
        self,
        simulation: Simulation,
        exchange: Exchange,
        placement: Ids,
        partition: int,
        epoch: float,
        clock: Callable[[], float],
    ) -> None: ...
    def take_turns(self) -> None: ...
    def run_until(self, epoch: float, rank: int) -> None: ...
    def hold(self) -> None: ...
    def raise_floor(self, epoch: float) -> None: ...
    def step(self, max_calls: int, timing: Timing) -> bool | Failed: ...
    def is_creeping(self) -> bool: ...
    def send_news(self) -> None: ...
