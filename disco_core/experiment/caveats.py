"""What a reader should know before trusting an experiment's summary."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator

from disco_core.errors import suggestion
from disco_core.experiment.ledger import Ledger
from disco_core.experiment.statistics import longer_warmup


def caveats(ledger: Ledger) -> Iterator[str]:
    yield from _missing(ledger)
    yield from unknown_metrics(ledger, "precision")
    yield from unknown_metrics(ledger, "expect")
    experiment = ledger.experiment
    if ledger.rounds >= experiment.max_replications and ledger.kinds and not ledger.precise:
        yield f"The precision was not reached within max-replications, {experiment.max_replications}."
    if ledger.mixed_environments:
        yield "The replications ran with different library versions or CPU features; --force runs all again."
    yield from _short_warmup(ledger)


def unknown_metrics(ledger: Ledger, section: str) -> list[str]:
    """A message for each metric under `precision` or `expect` that no replication has logged."""
    if not any(replication.digest for replication in ledger.replications):
        return []
    return [
        f'{ledger.experiment.file}: {section} names the metric "{metric}", which the model did not log.'
        + suggestion(metric, ledger.kinds)
        for metric in getattr(ledger.experiment, section)
        if metric not in ledger.kinds
    ]


def _missing(ledger: Ledger) -> Iterator[str]:
    asked = Counter(replication.variant for replication in ledger.replications)
    finished = Counter(replication.variant for replication in ledger.replications if replication.digest)
    for variant, count in asked.items():
        if finished[variant] < count:
            yield (
                f'{count - finished[variant]} of the {count} replications of "{variant}" did not finish, '
                "and are not in its summary."
            )
    if 1 in finished.values():
        yield "One replication gives no confidence interval; that takes at least two."


def _short_warmup(ledger: Ledger) -> Iterator[str]:
    """One warning, for the metric that settles last."""
    duration, warmup = ledger.experiment.duration, ledger.experiment.warmup
    advice = []
    for metric in ledger.kinds:
        for variant in ledger.plan.jobs:
            series = ledger.moments(variant, metric).mean[1:]
            if points := longer_warmup(series, math.ceil(warmup / duration * len(series))):
                advice.append((points / len(series), metric, variant))
    if advice:
        share, metric, variant = max(advice)
        # MSER looks no further than halfway, so a cut there means that the series has not settled.
        longer = "" if share < 0.5 else " or more, with a longer duration"
        yield (
            f'The warm-up of {warmup:g} looks too short: {metric} of "{variant}" is still settling. '
            f"MSER-5 suggests warmup: {share * duration:g}{longer}."
        )
