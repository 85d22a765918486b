"""The data version of `scenario`, whose change makes the other assets follow.

It is that of the content. But what a model reads shows only as it runs, and a summary that is run by hand
takes the files as they then are. So each summary says what it was made from, and `scenario` takes a new
version if that no longer holds.
"""

from typing import Any

import dagster as dg

from disco_assets.study.history import (
    latest_record,
    latest_records,
    run_planned_after,
    sibling,
    value_in,
    version_in,
)
from disco_assets.study.study import Handover, Study
from disco_core.model.dependencies.stamps import Present, merged
from disco_core.replication.reuse import staleness
from disco_core.storage.records import checksum
from disco_core.study.analysis.results import Analysis
from disco_core.study.plan.launch import new_id

_MOST_SUMMARIES = 20


def made_from(handover: Handover, code: str, results: Analysis) -> dict[str, Any]:
    """The metadata in which a summary says so. `code` is the study's stamp as the step began."""
    basis = {"scenario": handover.version, "code": code, "used": merged(results.dependencies)}
    return {"made_from": dg.MetadataValue.json(basis)}


def next_version(study: Study, context: dg.AssetExecutionContext, content: str, present: Present) -> str:
    """The version for a scenario of this content."""
    previous = latest_record(context.instance, context.asset_key, study.day(context))
    if previous is None or value_in(previous, "content") != content:
        return content
    version = version_in(previous) or content
    reason = _failure(study, context, previous) or _change(study, context, previous, version, present)
    if not reason:
        return version
    context.log.info(f"The tables are as they were, but {reason}.")
    return checksum(f"{content} {new_id()}".encode())


def _failure(study: Study, context: dg.AssetExecutionContext, previous: dg.EventLogRecord) -> str | None:
    """A failed step leaves no record of what it used, so its cause may have gone."""
    instance, key, day = context.instance, sibling(context, "summary"), study.day(context)
    run = run_planned_after(instance, key, day, latest_record(instance, key, day))
    if run and run.is_failure and run_planned_after(instance, key, day, previous):
        return f"the summary failed in run {run.run_id}"
    return None


def _change(
    study: Study,
    context: dg.AssetExecutionContext,
    previous: dg.EventLogRecord,
    version: str,
    present: Present,
) -> str | None:
    """Each summary of the version counts: the optimum may be as old as the first."""
    key, day = sibling(context, "summary"), study.day(context)
    for record in latest_records(context.instance, key, day, _MOST_SUMMARIES):
        basis = value_in(record, "made_from")
        if not basis or basis["scenario"] != version:
            return None
        if basis["code"] != value_in(previous, "code") and basis["code"] != study.stamp():
            return "the summary is of an edit that has been undone"
        change = staleness(basis["used"], present, is_of_this_launch=False)
        if change:
            return change
    return None
