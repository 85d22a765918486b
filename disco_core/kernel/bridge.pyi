from types import TracebackType

FUNCTIONS: dict[str, int]

def traceback_at(file: str, function: str, line: int, inner: TracebackType | None = ...) -> TracebackType: ...
