"""Metrics by key, read back from the store: once for the whole page, and from a bounded number of results."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from disco_core.storage.records import Damaged
from disco_core.study.analysis.by_key import VertexEstimates, estimate_vertices
from disco_core.study.analysis.statistics import Floats
from disco_core.study.report.elements.frame import Section
from disco_core.study.report.elements.table import Table, table
from disco_core.study.report.figures import Figures
from disco_core.study.report.standings import Standings
from disco_core.study.wording.phrases import sentences

_MOST_VALUES = 2_000_000
_LEAST_READ, _MOST_READ = 5, 256
"""Replications: of a variant, and of up to four variants together. Reading one is a short run's work."""
_MOST_ROWS, _MOST_COLUMNS = 200, 5


class Keyed(NamedTuple):
    """A variant's estimates by metric, over its first `replications`."""

    replications: int
    estimates: dict[str, VertexEstimates]


_NOTHING = Keyed(0, {})


class ByKey:
    """Gives a variant's `Keyed`, with the metrics that any section may show."""

    def __init__(self, standings: Standings) -> None:
        figures = standings.figures
        self._results = figures.results
        self._most = max(_MOST_READ // max(len(standings.colours), 1), _MOST_READ // 4)
        self._wanted = {measure.name for measure in figures.main}
        for spec in figures.results.plan.report:
            if spec["by"] == "key":
                self._wanted.update(*(spec[part] for part in ("bars", "table", "rank", "only")))
        self._known: dict[str, Keyed] = {}

    def __call__(self, variant: str) -> Keyed:
        if variant not in self._known:
            self._known[variant] = _NOTHING
            with suppress(Damaged):  # What the store has lost costs the page these figures, and no more.
                self._known[variant] = self._read(variant)
        return self._known[variant]

    def basis(self, variants: list[str]) -> str:
        """A sentence, if the figures of these variants are not from all their replications."""
        for variant in variants:
            count = self(variant).replications
            if 0 < count < self._results.outcomes[variant].finished:
                return f"These figures are from the first {count:,} replications."
        return ""

    def _read(self, variant: str) -> Keyed:
        results = self._results
        stored = results.stored_results(variant)
        first = next(stored, None)
        if first is None:
            return _NOTHING
        wanted = self._wanted
        if results.plan.model.is_function:  # What has no key of its own has the function's.
            wanted = {name for name, each in first.metrics.items() if each.keys not in ([], ["function"])}
        keys = sum(len(each.keys) for name, each in first.metrics.items() if name in wanted)
        if not keys:
            return _NOTHING
        count = min(max(_MOST_VALUES // keys, _LEAST_READ), self._most, results.outcomes[variant].finished)
        sample = chain([first], islice(stored, count - 1))
        return Keyed(count, estimate_vertices(sample, results.is_random(variant), wanted))


def half_widths_of(estimates: VertexEstimates) -> Floats:
    """What never happened at a key, such as a breakdown, is a plain 0 in a table."""
    return np.where((estimates.mean == 0) & (estimates.low == 0), 0.0, estimates.half_width)


def keys_section(standings: Standings, by_key: ByKey) -> Section:
    """A function's metrics by key, such as those of its SimPy resources."""
    variants = list(standings.colours)
    tables = [each for name in variants for each in _tables(standings.figures, name, by_key(name))]
    notes = by_key.basis(variants), standings.left_out()
    return Section("One by one", tables, sentences(*notes), "keys")


def _tables(figures: Figures, variant: str, keyed: Keyed) -> Iterator[Table]:
    """Metrics that have the same keys share a table, whose rows go by the first of them."""
    alike: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for name in sorted(keyed.estimates, key=lambda name: (name != "resource_utilisation", name)):
        alike[tuple(keyed.estimates[name].keys)].append(name)
    title = figures.name.among_others(variant)
    for keys, names in alike.items():
        order = np.argsort(-keyed.estimates[names[0]].mean, kind="stable")[:_MOST_ROWS]
        note = ""
        if len(keys) > _MOST_ROWS:
            note = f"{len(keys) - _MOST_ROWS:,} lower ones are left out."
        for start in range(0, len(names), _MOST_COLUMNS):
            columns = {figures.measure(name): keyed.estimates[name] for name in names[start:][:_MOST_COLUMNS]}
            rows = [
                [
                    keys[at],
                    *(measure.text(each.mean[at], each.half_width[at]) for measure, each in columns.items()),
                ]
                for at in order
            ]
            header = ["", *(measure.title for measure in columns)]
            yield table(header, rows, title=title, note=note, shown=20, style="even")
            title = ""
