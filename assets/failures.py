"""Why an asset is red, where a reader of its page will see it."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dagster as dg

from disco_assets.metadata import paragraphs, verbatim
from disco_core.errors import DiscoError

_FRAME = re.compile(r'File "(?P<file>[^"]+)", line (?P<line>\d+).*(?:\n {4}(?P<code>\S.*))?')
_LIBRARY = re.compile(r"/(site|dist)-packages/|/lib/python3[.\d]*/|^<frozen")


def partition_of(context: dg.AssetExecutionContext) -> str | None:
    """The step's one partition. None if its assets have none, whatever the rest of the run has."""
    if context.assets_def.partitions_def and context.has_partition_key:
        return str(context.partition_key)
    return None


def headline_of(cause: str) -> str:
    """The first line of a cause, and the exception if a traceback ends with another."""
    first, *rest = cause.splitlines() or [""]
    if _FRAME.search(cause) and rest and not rest[-1].startswith(" ") and rest[-1] not in first:
        return f"{first} {rest[-1]}"
    return first


def describe_failure(cause: str) -> dict[str, Any]:
    """Metadata with the headline of a cause, the model's line if it has one, and the whole."""
    metadata = {"cause": paragraphs([headline_of(cause)])}
    frames = list(_FRAME.finditer(cause))
    own_frames = [frame for frame in frames if not _LIBRARY.search(frame["file"])]
    if frames:
        frame = (own_frames or frames)[-1]
        place = f"{os.path.basename(frame['file'])}, line {frame['line']}"
        metadata["model_line"] = paragraphs([place, frame["code"] or ""])
    if "\n" in cause:
        metadata["details"] = verbatim(cause)
    return metadata


def failure(context: dg.AssetExecutionContext, cause: str, **more: Any) -> dg.Failure:
    """The error to raise. The page of a red partition shows only what was observed, so this observes it."""
    metadata = {**describe_failure(cause), **more, "kind": "failure"}
    for key in sorted(context.selected_asset_keys):
        context.log_event(dg.AssetObservation(key, headline_of(cause), metadata, partition_of(context)))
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
