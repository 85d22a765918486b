"""Which replications a replay shows, and by which metric it shades a network."""

from __future__ import annotations

from collections.abc import Sequence

from disco_core.errors import InputError, suggestion
from disco_core.model.spec import ReplaySpec
from disco_core.study.analysis.replications import Replication
from disco_core.study.analysis.results import Analysis
from disco_core.study.report.figures import Figures
from disco_core.study.report.standings import Standings

_MOST_PANELS = 2


def chosen_replications(results: Analysis, only: Sequence[str]) -> list[Replication]:
    """Each of `only` is a repid or a variant. With none, they are the baseline and its best rival.

    A variant gets the number of the repid beside it, or else the first that both have finished.
    """
    if len(only) > _MOST_PANELS:
        raise InputError(f"A replay shows one replication, or two side by side, and not {len(only)}.")
    wanted = [_parse(results, name) for name in dict.fromkeys(only)]
    if not wanted:
        wanted = [(variant, None) for variant in _baseline_and_rival(results)]
    finished = {variant: _finished(results, variant) for variant, _ in wanted}
    given = [repno for _, repno in wanted if repno is not None]
    shared = set.intersection(*map(set, finished.values()))
    chosen = []
    for variant, repno in wanted:
        if repno is None:
            repno = min(given or shared or finished[variant], default=0)
        if repno not in finished[variant]:
            repid = results.experiment.repid(variant, repno)
            raise InputError(f"{repid} has not finished, so there is nothing to replay. Run it first.")
        chosen.append(results.outcomes[variant].record(finished[variant][repno]))
    return chosen


def chosen_level(results: Analysis, spec: ReplaySpec, asked: str | None) -> str:
    """Empty if the model says itself what to show, or has no metric that would do."""
    names = [name for name in [*results.plan.metrics, *sorted(results.kinds)] if name in results.kinds]
    levels = [name for name in names if results.kinds[name] == "level"]
    known = list(dict.fromkeys([*levels, *(name for name in names if results.kinds[name] == "count")]))
    if results.plan.model.is_function:
        if asked:
            raise InputError(f'A function has no network to shade by "{asked}". Leave the level out.')
        return ""
    if spec.show and not asked:
        return ""
    level = asked or spec.level
    if not level:
        return next(iter(known), "")
    if level not in known:
        hint = suggestion(level, known) or f" It has {', '.join(known) or 'none':.300}."
        raise InputError(f'"{results.experiment.name}" has no level or count "{level}" to shade by.{hint}')
    return level


def _parse(results: Analysis, name: str) -> tuple[str, int | None]:
    if name in results.plan.jobs:
        return name, None
    if results.experiment.design and name.rpartition("row-")[2].isdecimal():
        name = f"{results.experiment.name}.{name}.0000"
    if not name.startswith(f"{results.experiment.name}."):
        hint = (
            suggestion(name, results.plan.jobs) or f" A repid is such as {results.experiment.repids(1)[0]}."
        )
        raise InputError(f'"{name}" is no variant or repid of "{results.experiment.name}".{hint}')
    variant, repno = results.experiment.parse(name)
    return variant.name, repno


def _baseline_and_rival(results: Analysis) -> list[str]:
    """The rival is the variant that the report puts first, or the runner-up if that is the baseline."""
    variants = [variant for variant, outcomes in results.outcomes.items() if outcomes.finished]
    if not variants:
        raise InputError(f'No replication of "{results.experiment.name}" has finished. Run it first.')
    ranked: list[str] = []
    if len(variants) > _MOST_PANELS:
        ranked = Standings(Figures(results)).leading
    return list(dict.fromkeys([variants[0], *ranked, *variants]))[:_MOST_PANELS]


def _finished(results: Analysis, variant: str) -> dict[int, int]:
    """By number, its row among the variant's outcomes."""
    outcomes = results.outcomes[variant]
    return {repno: row for row, repno in enumerate(outcomes.repnos) if row not in outcomes.standings}
