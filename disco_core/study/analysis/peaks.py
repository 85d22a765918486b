"""What to say when an experiment's peaks and its end are not what they seem."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from disco_core.errors import suggestion
from disco_core.replication.output.sampling import ENDED_AT
from disco_core.replication.output.totals import ADDITIVE
from disco_core.study.analysis.rounds import Rounds


def unsampled_metrics(rounds: Rounds) -> Iterator[str]:
    """A message for each name under `peaks` or `stop-when` that is no level or count in any sample."""
    sampling = rounds.experiment.sampling
    if not (sampling and any(replication.digest for replication in rounds.replications)):
        return
    fit = sorted(name for name, kind in rounds.kinds.items() if kind in ADDITIVE and rounds.has_curve(name))
    offer = f" The samples hold {', '.join(fit):.300}." if fit else ""
    for section, names in (("peaks", sampling.peaks), ("stop-when", sampling.stop_when)):
        for name in (name for name in names if name not in fit):
            start = f'{rounds.experiment.file}: {section} names "{name}", which the model'
            if (kind := rounds.kinds.get(name)) is None:
                when = " before it was stopped" if sampling.stop_when else ""
                yield f"{start} did not log{when}.{suggestion(name, fit) or offer}"
            elif kind in ADDITIVE:
                yield f"{start} logs only after the last sample, such as in finalize.{offer}"
            else:
                yield f"{start} logs as a {kind}; it takes a level or a count.{offer}"


def sampling_caveats(rounds: Rounds) -> Iterator[str]:
    """For the first variant that has each fault."""
    experiment = rounds.experiment
    if not (sampling := experiment.sampling):
        return
    grid = sampling.grid(experiment.warmup, experiment.duration)
    finished = Counter(each.variant for each in rounds.replications if each.digest)

    def share(metric: str, epoch: float) -> tuple[int, int, str]:
        found = Counter(each.variant for each in rounds.replications if each.metrics.get(metric) == epoch)
        return next(((count, finished[variant], variant) for variant, count in found.items()), (0, 0, ""))

    words = '{:,} of the {:,} replications of "{}"'.format
    if sampling.stop_when and (capped := share(ENDED_AT, experiment.duration))[0]:
        yield (
            f"{words(*capped)} ran to the duration of {experiment.duration:g}, "
            f"so {ENDED_AT} is too low and their totals are cut short. Raise the duration."
        )
    if sampling.stop_when and (early := share(ENDED_AT, grid.epoch(0)))[0] == early[1] > 0:
        yield f"{words(*early)} ended at the first sample: stop-when holds from the start."
    for name in sampling.peaks:
        late = share(f"{name}.peak_at", grid.epoch(grid.samples - 1))
        if experiment.is_transient and 2 * late[0] > late[1]:
            yield f"In {words(*late)}, {name} is highest at the last sample, so its peak may be yet to come."
