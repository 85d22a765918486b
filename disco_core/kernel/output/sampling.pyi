from disco_core.kernel.logger import DataLogger
from disco_core.kernel.output.metrics import Ledger

def take_sample(
    ledger: Ledger, loggers: list[DataLogger]
) -> dict[str, tuple[str, list[float], list[float]]]: ...
