"""What sets two studies apart: in their results, and in their code, cells, params and versions."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Iterator, Mapping
from typing import Any

import msgspec
import pyarrow as pa

from disco_core.errors import StorageError
from disco_core.experiment.archives.study import Origin, Study
from disco_core.replication.job import Job
from disco_core.scenario.scenario import Scenario
from disco_core.storage import keys
from disco_core.study.analysis.statistics import plain
from disco_core.study.analysis.summary import change_since
from disco_core.study.plan.guard import observed_in
from disco_core.study.wording.phrases import first_few

_EXAMPLES = 3
_SETTINGS = ("seed", "duration", "warmup", "percentiles", "sampling")


class Difference(msgspec.Struct, frozen=True):
    """A metric over the `n` replications that both have, and new minus old with its 95% interval."""

    variant: str
    metric: str
    old: float | None
    new: float | None
    difference: float | None
    half_width: float | None
    n: int
    significant: bool
    low: float | None
    high: float | None
    exact: bool


class Alteration(msgspec.Struct, frozen=True):
    """`kind` is code, cells, params, settings, variants, metrics or versions. No `variants` means all."""

    kind: str
    what: str
    variants: tuple[str, ...] = ()


def differences(old: Study, new: Study) -> Iterator[Difference]:
    """The change in each metric of each variant. Variants pair by name, and their replications by number."""
    before, after = observed_in(old.figures, old.blob), observed_in(new.figures, new.blob)
    for variant, metrics in after.items():
        is_exact = variant in old.figures.exact and variant in new.figures.exact
        for metric, observed in metrics.items():
            if metric not in before.get(variant, {}):
                continue
            change = change_since(metric, before[variant][metric], observed, is_random=not is_exact)
            if change:
                earlier, later = plain(change.old), plain(change.new)
                yield Difference(variant, metric, earlier, later, *change.cells, is_exact)


def identical(old: Study, new: Study) -> tuple[int, int]:
    """Of the replications that both have, how many have the same digest, and how many there are."""
    pairs = [
        digest == old.figures.digests[variant][repno]
        for variant, digests in new.figures.digests.items()
        for repno, digest in digests.items()
        if repno in old.figures.digests.get(variant, {})
    ]
    return sum(pairs), len(pairs)


def alterations(old: Study, new: Study) -> list[Alteration]:
    """All that is known to differ in what went into the two."""
    found = [Alteration("code", what) for what in _code(old, new)]
    found += _variant_changes(old, new)
    found += _gone_and_new("variants", set(old.plan.jobs), set(new.plan.jobs))
    found += _gone_and_new("metrics", _metrics(old), _metrics(new))
    found += [Alteration("code", what) for what in side_changes(old.origin, new.origin)]
    return found + [Alteration("versions", what) for what in version_changes(old.origin, new.origin)]


def _variant_changes(old: Study, new: Study) -> Iterator[Alteration]:
    """The changes to cells, params and settings, each once, with the variants that have it."""
    shared = [variant for variant in new.plan.jobs if variant in old.plan.jobs]
    by_text: dict[tuple[str, str], list[str]] = defaultdict(list)
    cells: dict[tuple[str, str], list[str]] = {}
    for variant in shared:
        before, after = old.plan.jobs[variant], new.plan.jobs[variant]
        pair = before.scenario, after.scenario
        if pair not in cells:
            cells[pair] = list(_cells(old, new, *pair))
        for kind, texts in (
            ("cells", cells[pair]),
            ("params", _changed(before.params, after.params)),
            ("settings", _changed(_settings(before), _settings(after))),
        ):
            for text in texts:
                by_text[kind, text].append(variant)
    for (kind, text), variants in by_text.items():
        if variants == shared:
            yield Alteration(kind, text)
        else:
            yield Alteration(kind, text, tuple(variants))


def _metrics(study: Study) -> set[str]:
    return {name for own in study.figures.values.values() for name in own}


def _gone_and_new(kind: str, old: set[str], new: set[str]) -> Iterator[Alteration]:
    for name in sorted(old - new):
        yield Alteration(kind, f'"{name}" is gone')
    for name in sorted(new - old):
        yield Alteration(kind, f'"{name}" is new')


def version_changes(old: Origin, new: Origin) -> list[str]:
    """Such as "numpy: 2.1.0 → 2.2.0", for what both name."""
    before, after = (each.environment | _of_kind(each, "package") for each in (old, new))
    both = before.keys() & after.keys()
    return list(_changed({name: before[name] for name in both}, {name: after[name] for name in both}))


def side_changes(old: Origin, new: Origin) -> Iterator[str]:
    """The modules and files outside the model's folder that both used, and that differ."""
    for kind in ("module", "file", "folder"):
        before, after = _of_kind(old, kind), _of_kind(new, kind)
        for name in sorted(before.keys() & after.keys()):
            if before[name].partition(" ")[0] != after[name].partition(" ")[0]:
                yield f"the {kind} {name}, which the model reads, has changed"


def _of_kind(origin: Origin, kind: str) -> dict[str, str]:
    named = origin.dependencies.items()
    return {name.removeprefix(f"{kind} "): stamp for name, stamp in named if name.startswith(f"{kind} ")}


def _settings(job: Job) -> dict[str, Any]:
    settings = {name: getattr(job, name) for name in _SETTINGS}
    sampling = settings.pop("sampling")
    if sampling:
        settings |= sampling.as_keys()
    return settings


def _changed(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    for name in sorted(old.keys() | new.keys()):
        if name not in old or name not in new or old[name] != new[name]:
            yield f"{name}: {old.get(name, 'not set')!s:.100} → {new.get(name, 'not set')!s:.100}"


def _code(old: Study, new: Study) -> Iterator[str]:
    if old.plan.model.digest == new.plan.model.digest:
        return
    before, after = old.model_files(), new.model_files()
    if before is None or after is None or before == after:
        yield "the model has changed"
        return
    for name in sorted(before.keys() | after.keys()):
        if name not in before:
            yield f"{name} is new"
        elif name not in after:
            yield f"{name} is gone"
        elif before[name] != after[name]:
            yield f"{name} has changed"


def _cells(old: Study, new: Study, old_digest: str, new_digest: str) -> Iterator[str]:
    if old_digest == new_digest:
        return
    try:
        before = Scenario.from_bytes(old.blob(keys.scenario(old_digest))).tables
        after = Scenario.from_bytes(new.blob(keys.scenario(new_digest))).tables
        for table in (*before.values(), *after.values()):
            table.validate(full=True)
    except (KeyError, StorageError, pa.ArrowException, msgspec.MsgspecError):
        before = after = {}
    texts = [f"the table {name} is {_fate(name, after)}" for name in sorted(before.keys() ^ after.keys())]
    for name in sorted(before.keys() & after.keys()):
        texts += (f"{name}: {text}" for text in _table_changes(before[name], after[name]))
    yield from texts or ["the scenario has changed"]


def _fate(name: str, remaining: Container[str]) -> str:
    """What became of a table or a column that only one of the two has."""
    return "new" if name in remaining else "gone"


def _table_changes(old: pa.Table, new: pa.Table) -> Iterator[str]:
    if old.equals(new):
        return
    for name in sorted({*old.column_names} ^ {*new.column_names}):
        yield f"the column {name} is {_fate(name, new.column_names)}"
    shared = [name for name in new.column_names if name in old.column_names]
    before, after = _rows_by_name(old, shared), _rows_by_name(new, shared)
    for word, names in (("gone", before.keys() - after.keys()), ("new", after.keys() - before.keys())):
        if names:
            yield f"{word} rows: {first_few(sorted(names), _EXAMPLES)}"
    rows = [(name, before[name], row) for name, row in after.items() if name in before]
    if [name for name in before if name in after] != [name for name, _, _ in rows]:
        yield "the rows are in another order"
    for column in shared:
        earlier, later = old[column].to_pylist(), new[column].to_pylist()
        changed = [
            f"{name} {_cell(earlier[then])} → {_cell(later[now])}"
            for name, then, now in rows
            if earlier[then] != later[now] and repr(earlier[then]) != repr(later[now])  # NaN equals nothing.
        ]
        if changed:
            yield f"{column} of {first_few(changed, _EXAMPLES)}"


def _rows_by_name(table: pa.Table, shared: list[str]) -> dict[str, int]:
    """A row goes by its keys, and by a number where those repeat or are missing."""
    columns = [
        table[name].to_pylist() for name in ("simproc", "source_key", "target_key", "key") if name in shared
    ]
    rows = {}
    seen: dict[str, int] = defaultdict(int)
    for row in range(len(table)):
        name = ">".join(str(column[row]) for column in columns)
        seen[name] += 1
        if not name or seen[name] > 1:
            name = f"{name or 'row'} #{seen[name]}"
        rows[name] = row
    return rows


def _cell(value: object) -> str:
    if value is None:
        return "blank"
    if isinstance(value, float):
        return f"{value:.12g}"
    return f"{value!s:.60}"
