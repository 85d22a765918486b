"""Binds an experiment's uncertain inputs and its design to a model, and checks them against its tables."""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from msgspec.structs import replace

from disco_core.errors import InputError
from disco_core.model.interface import Model
from disco_core.replication.inputs import load_input_table
from disco_core.replication.job import Job
from disco_core.replication.variation import cells_of, params_of, spelt
from disco_core.replication.varied import Input, Values, Varied, column_of
from disco_core.scenario.distributions import UNIFORM
from disco_core.scenario.edits.cells import split_cells
from disco_core.storage import keys
from disco_core.storage.records import checksum
from disco_core.study.home.home import Home
from disco_core.study.plan.definition import Experiment, Variant
from disco_core.study.plan.input_tables import publish_input_table
from disco_core.study.plan.inputs.opening import OpenSource
from disco_core.tables.columns import stray_text

_RARE = 1e-4
"""Before a run, inputs are tried in the middle, and as far out on each side as this share of draws goes."""
_MOST_TEXTS_TRIED = 20


class Varying:
    """Makes each variant's `Varied`, and stores what workers need for it."""

    def __init__(self, experiment: Experiment, model: Model, home: Home) -> None:
        self._experiment, self._model, self._home = experiment, model, home
        self._load = partial(load_input_table, home.blobs)
        self._opened: dict[str, OpenSource] = {}
        self._drawn = list(map(self._classified, experiment.uncertain))
        self._listed = []
        if experiment.design:
            self._listed = list(map(self._classified, experiment.design.inputs()))
        for each in (*self._listed, *self._drawn):
            self._require_sound_column(each)

    def completed(self) -> Experiment:
        """The experiment, in which a param that has no value but its varied ones has one of those."""
        defaults, typical = self._model.param_defaults(), {}
        for each in (*self._listed, *self._drawn):
            if (
                not each.is_cell
                and each.operation == "set"
                and defaults.get(each.name) is inspect.Parameter.empty
            ):
                typical[each.name] = self._tried(each)[0]
            if each.name in typical and each.table and self._has_blank(each):
                del typical[each.name]  # Then the experiment must say what a blank stands for.
        if not typical:
            return self._experiment
        variants = [replace(each, params=typical | each.params) for each in self._experiment.variants]
        return replace(self._experiment, variants=tuple(variants))

    def job(self, variant: Variant, job: Job) -> Job:
        """The variant's job with what varies in it. Raises InputError for an input that it cannot take."""
        if job.model.is_function:
            curves = {each.metric: each.times for each in self._experiment.observed if each.times}
            job = replace(job, moments=curves)
        drawn = [each for each in self._drawn if not _is_fixed(each, variant)]
        if not (drawn or self._listed):
            return job
        replaced = {each.name for each in drawn if each.operation == "set"}
        replaced.update(
            each.name for each in self._listed if each.operation == "set" and not self._has_blank(each)
        )
        params = {name: value for name, value in job.params.items() if name not in replaced}
        return replace(job, params=params, varied=self._varied(variant, drawn))

    def _varied(self, variant: Variant, drawn: list[Input]) -> Varied:
        params, cells = split_cells(self._model.spec, variant.params)
        bound = self._bound([*self._listed, *drawn], variant, params, cells)
        varied = Varied(tuple(bound[len(self._listed) :]), tuple(bound[: len(self._listed)]))
        if self._experiment.design:
            varied = replace(varied, sharing=self._experiment.design.rows)
        if any(each.is_cell for each in bound):
            data = self._source(variant).tables().freeze(cells)
            self._home.blobs.put(keys.tables(checksum(data)), data)
            varied = replace(varied, tables=checksum(data)).with_cells(cells, variant.own)
        self._try(varied, variant, params)
        return varied

    def _classified(self, each: Input) -> Input:
        if each.table:
            publish_input_table(self._home.blobs, each.table, self._experiment.conventions)
            partner = next(
                (other.name for other in self._experiment.uncertain if other.table == each.table), ""
            )
            each = replace(each, table=replace(each.table, file=""), partner=partner)
        return replace(each, is_cell=bool(split_cells(self._model.spec, {each.name: None})[1]))

    def _require_sound_column(self, each: Input) -> None:
        if each.table is None:
            return
        values = self._column(each)
        if each in self._drawn and self._has_blank(each):
            raise self._refusal(each, f'the column "{each.name}" has a blank, and every draw needs a value.')
        if values.dtype.kind == "O" and not each.is_cell:
            self._refuse_stray_word(each)
        if each.operation != "set" and values.dtype.kind not in "if":
            raise self._refusal(each, f'{each.operation} needs numbers in the column "{each.name}".')

    def _refuse_stray_word(self, param: Input) -> None:
        """It would make text of a param's numbers. A cell's values are checked by the model's reader."""
        assert param.table
        if self._model.param_kinds().get(param.name) is str:
            return
        if isinstance(self._model.param_defaults().get(param.name), str):
            return
        cells = self._load(param.table.digest)[param.name].combine_chunks()
        stray = stray_text(cells, param.name)
        if stray.any():
            word = cells[int(stray.argmax())].as_py()
            raise self._refusal(
                param,
                f'the column "{param.name}" has "{word:.80}" among its numbers. Remove that row if it holds '
                "units or a note, or set that value in a variant.",
            )

    def _has_blank(self, each: Input) -> bool:
        assert each.table
        return bool(self._load(each.table.digest)[each.name].null_count)

    def _bound(
        self, inputs: list[Input], variant: Variant, params: dict[str, Any], cells: Any
    ) -> list[Input]:
        paths = [each.name for each in inputs if each.is_cell]
        kinds = {}
        if paths:
            try:
                kinds = dict(zip(paths, self._source(variant).tables().kinds(cells, paths), strict=True))
            except InputError as error:
                culprit = next((each for each in inputs if str(error).startswith(f"{each.name}:")), inputs[0])
                raise self._refusal(culprit, str(error)) from None
        given = self._model.param_defaults() | self._model.params(params)
        bound = []
        for each in inputs:
            if each.is_cell:
                is_count, is_signed = kinds[each.name]
            else:
                is_count, is_signed = self._is_count(each, given), True
            is_signed = each.operation == "plus" or (is_signed and each.operation == "set")
            bound.append(replace(each, is_count=is_count, is_signed=is_signed))
            self._require_whole_number(bound[-1])
        return bound

    def _is_count(self, param: Input, given: dict[str, Any]) -> bool:
        """A default of 4 may be a count or a mean, so the way that a range is written decides."""
        if param.operation != "set" and type(given.get(param.name)) not in (int, float):
            if param.name not in given:
                self._check_params(param, {param.name: 0})
            raise self._refusal(param, f"{param.name} needs a number under params, for {param.operation}.")
        annotated = self._model.param_kinds().get(param.name)
        if annotated in (int, float):
            return annotated is int
        is_share = param.distribution == "uniform(0.0, 1.0)"
        is_whole = type(self._model.param_defaults().get(param.name)) is int
        if param.table:
            return is_whole and param.operation == "set"
        return is_whole and param.operation == "set" and param.has_whole_bounds and not is_share

    def _require_whole_number(self, each: Input) -> None:
        if each.is_count and each.operation != "times" and each.distribution and each.law.kind == UNIFORM:
            low, high = each.law.numbers
            if np.ceil(low) > high:
                raise self._refusal(each, f"{each.name} is a count, and none lies from {low:g} to {high:g}.")

    def _try(self, varied: Varied, variant: Variant, params: dict[str, Any]) -> None:
        """Each input at its ends, so that a bad range is refused before the run, and not somewhere in it."""
        inputs = [*varied.listed, *varied.drawn]
        given = self._model.param_defaults() | self._model.params(params)
        for row in self._trial_rows(varied):
            pairs = list(zip(inputs, row, strict=True))
            for each, value in pairs:
                if not each.is_cell and each.name not in given:
                    self._check_params(each, params | {each.name: value})
            try:
                self._model.check_params(params | params_of(pairs, given))
                if varied.tables:
                    self._source(variant).scenario(cells_of(pairs, *varied.cells()))
            except InputError as error:
                place = f"{self._experiment.file}, with {spelt(pairs)}"
                raise InputError(*(f"{place}: {problem}" for problem in error.problems)) from None

    def _trial_rows(self, varied: Varied) -> Iterator[list[Any]]:
        """The rows of a table go whole, since their values may depend on each other."""
        inputs = [*varied.listed, *varied.drawn]
        tried = list(map(self._tried, inputs))
        middle = [values[0] for values in tried]
        yield middle
        free = [at for at, each in enumerate(inputs) if each.table is None]
        for step in range(1, max((len(tried[at]) for at in free), default=0)):
            row = list(middle)
            for at in free:
                row[at] = tried[at][min(step, len(tried[at]) - 1)]
            yield row
        for table in dict.fromkeys(each.table for each in inputs if each.table):
            columns = {at: self._column(each) for at, each in enumerate(inputs) if each.table == table}
            for number in _telling_rows(list(columns.values())):
                row = list(middle)
                for at, values in columns.items():
                    row[at] = values[number : number + 1].tolist()[0]
                yield row

    def _tried(self, each: Input) -> list[Any]:
        if each.table:
            return list(self._column(each)[:1].tolist())
        if each.choices:
            return list(each.choices[:_MOST_TEXTS_TRIED])
        share = _RARE
        if not each.is_bounded:  # All of them are in their tails at once.
            share = min(_RARE ** (1 / sum(not other.is_bounded for other in self._drawn)), 0.1)
        return list(each.quantiles(np.array([0.5, share, 1 - share]), self._load).tolist())

    def _column(self, each: Input) -> Values:
        assert each.table
        return each.counted(column_of(self._load(each.table.digest), each.name))

    def _check_params(self, each: Input, params: dict[str, Any]) -> None:
        try:
            self._model.check_params(params)
        except InputError as error:
            own = [problem for problem in error.problems if f'"{each.name}"' in problem]
            raise self._refusal(each, (own or error.problems)[0]) from None

    def _source(self, variant: Variant) -> OpenSource:
        if variant.scenario not in self._opened:
            conventions = self._experiment.conventions
            self._opened = {
                variant.scenario: OpenSource(self._home, self._model, variant.scenario, conventions)
            }
        return self._opened[variant.scenario]

    def _refusal(self, each: Input, cause: str) -> InputError:
        section = "uncertain"
        if self._experiment.design and each.name in self._experiment.design.names:
            section = "design"
        return InputError(f"{self._experiment.file}: {section}: {cause}")


def _is_fixed(drawn: Input, variant: Variant) -> bool:
    """Whether the variant gives it a value of its own."""
    if drawn.operation != "set" or drawn.name not in variant.own:
        return False
    return not (drawn.is_cell and isinstance(variant.params[drawn.name], dict))


def _telling_rows(columns: list[Values]) -> list[int]:
    """Those with a column's least or greatest number, or with the first of each of its texts."""
    rows: set[int] = set()
    for values in columns:
        if values.dtype.kind == "O":
            firsts = np.unique(values.astype(str), return_index=True)[1]
            rows.update(np.sort(firsts)[:_MOST_TEXTS_TRIED].tolist())
        elif not np.isnan(values).all():
            rows.update((int(np.nanargmin(values)), int(np.nanargmax(values))))
    return sorted(rows - {0})[: 2 * _MOST_TEXTS_TRIED]
