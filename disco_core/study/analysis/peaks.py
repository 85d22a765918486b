"""What to say when an experiment's peaks and its end are not what they seem."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from disco_core.errors import suggestion
from disco_core.replication.output.sampling import ENDED_AT
from disco_core.replication.output.totals import ADDITIVE
from disco_core.study.analysis.rounds import Rounds


def unsampled_metrics(rounds: Rounds) -> Iterator[str]:
    """A message for each name under `peaks` or `stop-when` that is no level or count in any sample."""
    sampling = rounds.experiment.sampling
    if not (sampling and rounds.finished_count):
        return
    fit = sorted(name for name, kind in rounds.kinds.items() if kind in ADDITIVE and rounds.has_curve(name))
    offer = when = ""
    if fit:
        offer = f" The samples hold {', '.join(fit):.300}."
    if sampling.stop_when:
        when = " before it was stopped"
    for section, names in (("peaks", sampling.peaks), ("stop-when", sampling.stop_when)):
        for name in (name for name in names if name not in fit):
            start = f'{rounds.experiment.file}: {section} names "{name}", which the model'
            kind = rounds.kinds.get(name)
            if kind is None:
                yield f"{start} did not log{when}.{suggestion(name, fit) or offer}"
            elif kind in ADDITIVE:
                yield f"{start} logs only after the last sample, such as in finalize.{offer}"
            else:
                yield f"{start} logs as a {kind}; it takes a level or a count.{offer}"


class _Share(NamedTuple):
    """So many of a variant's finished replications."""

    some: int = 0
    finished: int = 0
    variant: str = ""

    def __str__(self) -> str:
        return f'{self.some:,} of the {self.finished:,} replications of "{self.variant}"'


def sampling_caveats(rounds: Rounds) -> Iterator[str]:
    """For the first variant that has each fault."""
    experiment, sampling = rounds.experiment, rounds.experiment.sampling
    if not sampling:
        return
    grid = sampling.grid(experiment.warmup, experiment.duration)
    capped = _share_at(rounds, ENDED_AT, experiment.duration)
    if sampling.stop_when and capped.some:
        yield (
            f"{capped} ran to the duration of {experiment.duration:g}, "
            f"so {ENDED_AT} is too low and their totals are cut short. Raise the duration."
        )
    early = _share_at(rounds, ENDED_AT, grid.epoch(0))
    if sampling.stop_when and early.some == early.finished > 0:
        yield f"{early} ended at the first sample: stop-when holds from the start."
    for name in sampling.peaks:
        late = _share_at(rounds, f"{name}.peak_at", grid.epoch(grid.samples - 1))
        if experiment.is_transient and 2 * late.some > late.finished:
            yield f"In {late}, {name} is highest at the last sample, so its peak may be yet to come."


def _share_at(rounds: Rounds, metric: str, epoch: float) -> _Share:
    """In the first variant that has any, the replications whose metric is that epoch."""
    for variant, outcomes in rounds.outcomes.items():
        count = int((outcomes.values(metric) == epoch).sum())
        if count:
            return _Share(count, outcomes.finished, variant)
    return _Share()
