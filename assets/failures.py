"""Why an asset is red, where a reader of its page will see it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dagster as dg

from disco_core.errors import DiscoError

_FRAME = re.compile(r'File "(?P<file>[^"]+)", line (?P<line>\d+).*(?:\n {4}(?P<code>\S.*))?')
_LIBRARY = re.compile(r"/(site|dist)-packages/|/lib/python3[.\d]*/|^<frozen")


def partition_of(context: dg.AssetExecutionContext) -> str | None:
    """The step's one partition. None if its assets have none, whatever the rest of the run has."""
    if context.assets_def.partitions_def and context.has_partition_key:
        return context.partition_key
    return None


def describe_failure(cause: str) -> dict[str, Any]:
    """Metadata with the first line of a cause, the model's line if it has one, and the whole."""
    headline, _, rest = cause.partition("\n")
    metadata: dict[str, Any] = {"cause": headline}
    frames = list(_FRAME.finditer(cause))
    own_frames = [frame for frame in frames if not _LIBRARY.search(frame["file"])]
    if frames:
        frame = (own_frames or frames)[-1]
        metadata["model_line"] = f"{frame['file']}, line {frame['line']}: {frame['code'] or ''}".rstrip(": ")
        raised = cause.splitlines()[-1]
        if not raised.startswith(" ") and raised not in headline:
            metadata["cause"] = f"{headline} {raised}"
    if rest:
        indented = "\n".join(f"    {line}" for line in cause.splitlines())
        metadata["details"] = dg.MetadataValue.md(indented)
    return metadata


def failure(context: dg.AssetExecutionContext, cause: str, **more: Any) -> dg.Failure:
    """The error to raise. The page of a red partition shows only what was observed, so this observes it."""
    metadata = {"kind": "failure", **describe_failure(cause), **more}
    partition = partition_of(context)
    for key in sorted(context.selected_asset_keys):
        context.log_event(dg.AssetObservation(key, metadata["cause"], partition=partition, metadata=metadata))
    return dg.Failure(cause, metadata=metadata)


@contextmanager
def explained(context: dg.AssetExecutionContext) -> Iterator[None]:
    """Turns disco's errors in the block into a `failure`."""
    try:
        yield
    except DiscoError as error:
        raise failure(context, str(error)) from None


def cause_of(instance: dg.DagsterInstance, run_id: str) -> str:
    """What the first step to fail in a run said. Empty if the run failed as a whole."""
    for entry in instance.all_logs(run_id, of_type=dg.DagsterEventType.STEP_FAILURE):
        found = entry.get_dagster_event().step_failure_data
        if found.user_failure_data and found.user_failure_data.description:
            return found.user_failure_data.description
        if found.error:
            return (found.error.cause or found.error).message.strip()
    return ""
