from disco_core.replication.output.totals import Metric

class ColumnWriter:
    def add(self, metrics: dict[str, Metric]) -> None: ...
    def finish(self) -> tuple[dict[str, int], list[str], list[list[str]], bytes, bytes, bytes]: ...

def read_columns(
    make_metric: type[Metric],
    rows: int,
    counts: dict[str, int],
    kinds: list[str],
    key_lists: list[list[str]],
    mark_stream: bytes,
    digit_stream: bytes,
    bin_stream: bytes,
) -> list[dict[str, Metric]]: ...
