"""What to say when an experiment's percentiles and its model's tallies do not meet."""

from __future__ import annotations

from collections.abc import Iterator

from disco_core.errors import suggestion
from disco_core.kernel.output.percentiles import family_of, split_percentile
from disco_core.study.analysis.rounds import Rounds


def unknown_tallies(rounds: Rounds) -> Iterator[str]:
    """A message for each name under `percentiles` that no replication has logged as a tally."""
    if not rounds.finished_count:
        return
    tallies = sorted(metric for metric, kind in rounds.kinds.items() if kind == "tally")
    offer = " It logged no tally."
    if tallies:
        offer = f" Its tallies are {', '.join(tallies):.300}."
    known = {*tallies, *map(family_of, tallies)}
    for name in (name for name in rounds.experiment.percentiles if name not in known):
        start = f'{rounds.experiment.file}: percentiles names "{name}", which the model'
        kind = rounds.kinds.get(name)
        if kind:
            yield f"{start} logs as a {kind}; only a tally has percentiles.{offer}"
        else:
            yield f"{start} did not log.{suggestion(name, tallies) or offer}"


def how_to_ask(rounds: Rounds, metric: str) -> str:
    """A sentence with a leading space, if the metric is a percentile that was not asked for; else empty."""
    tally, rank = split_percentile(metric) or ("", "")
    if rounds.kinds.get(tally) != "tally":
        return ""
    return f" Ask for it with percentiles: {{{family_of(tally)}: [{rank}]}}."
