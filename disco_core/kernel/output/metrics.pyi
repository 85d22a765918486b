from typing import Any

from disco_core.kernel.output.percentiles import Percentiles
from disco_core.kernel.output.rows import RowBuffer
from disco_core.kernel.output.sums import ExactSums

KINDS: tuple[str, ...]

class Ledger:
    now: float
    warmup: float
    duration: float
    horizon: float
    next_sample: float
    is_duration_read: bool
    ahead: list[tuple[str, float, float, float, float]]
    kinds: dict[str, str]
    buckets: dict[str, ExactSums]
    percentiles: Percentiles
    rows: RowBuffer
    journal: list[tuple[Any, ...]] | None
    def __init__(
        self,
        warmup: float,
        duration: float,
        percentiles: Percentiles | None = None,
        horizon: float | None = None,
    ) -> None: ...
    @property
    def is_blank(self) -> bool: ...
    def rewind(self) -> None: ...
    def buckets_of(self, metric: str, kind: str) -> ExactSums: ...
    def ranks(self, tally: str) -> list[float]: ...
