"""When the assets that follow a study's `scenario` run. They need new data, and not just a new run of it."""

from typing import Any, NamedTuple

import dagster as dg

_Condition = dg.AutomationCondition[Any]
_When = dg.AutomationCondition


class Conditions(NamedTuple):
    """For each kind of asset. `outcome` is for the summary, the optimum and the like."""

    scenario: _Condition | None = None
    partitioning: _Condition | None = None
    replication: _Condition | None = None
    outcome: _Condition | None = None


def conditions_after(scenario: _Condition | None) -> Conditions:
    """With none for the scenario, the others have none either."""
    if scenario is None:
        return Conditions()
    # After a failure the outcomes are red, so they need another run even if the data is as it was before.
    news = _When.data_version_changed() | _When.execution_failed()
    is_sound = ~_When.any_deps_match(_When.execution_failed())
    partitioning = _after(_When.any_deps_match(news)) & is_sound & _is_calm()
    updated = _When.any_deps_match(_When.newly_updated())
    # An outcome depends on `partitioning` too, but must leave `replication` the first go.
    outcome = (_after(updated) & ~_When.any_deps_match(updated)) | _after_a_failure()
    return Conditions(
        scenario,
        partitioning.with_label("after new data"),
        (_after(updated) & _is_calm()).with_label("after partitioning"),
        (outcome & _is_calm()).with_label("after new results or a failure"),
    )


def _after(event: _Condition) -> _Condition:
    never_made = _When.initial_evaluation() & _When.missing()
    is_owed = (event | never_made).since(_When.newly_requested() | _When.newly_updated())
    return is_owed & ~_When.any_deps_match(_When.missing())


def _after_a_failure() -> _Condition:
    """The step then fails with the cause, or finishes what a killed run has left."""
    failed = _When.execution_failed()
    has_failed = _When.any_deps_match(failed | _When.any_deps_match(failed))
    return has_failed.newly_true().since(_When.newly_requested() | _When.newly_updated())


def _is_calm() -> _Condition:
    return ~_When.in_progress() & ~_When.any_deps_in_progress()
