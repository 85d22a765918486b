"""An experiment's goal, bound to its model and tables: every path expanded, and every name checked."""

from __future__ import annotations

import inspect
from collections.abc import Iterator, Mapping
from dataclasses import replace as changed
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from disco_core.errors import InputError, ModelError
from disco_core.experiment.optimization.space import Decision, Space, is_number
from disco_core.kernel.output.percentiles import split_percentile
from disco_core.scenario.edits.cells import CellPath, split_cells
from disco_core.study.analysis.periods import Periods
from disco_core.study.home.home import Home
from disco_core.study.plan.definition import Experiment
from disco_core.study.plan.goal import AUTO, Goal, Limit, Range
from disco_core.study.plan.inputs.isolated_model import open_model
from disco_core.study.plan.inputs.opening import OpenSource
from disco_core.study.plan.labels import Measures
from disco_core.study.plan.varying import Varying
from disco_core.tables.text import squash

Bounds = tuple[float | None, float | None]


class Problem:
    """`experiment` is the baseline alone, with the percentiles that the goal names. Raises InputError."""

    def __init__(self, experiment: Experiment, home: Home) -> None:
        if experiment.optimize is None:
            raise InputError(
                f"{experiment.file} has no optimize section. Add one with minimize or maximize, and vary."
            )
        home.create()
        self.home = home
        self.goal: Goal = experiment.optimize
        self.place = f"{experiment.file}: optimize"
        self.model = open_model(home, experiment.model, Path(experiment.file).parent)
        self.warnings: list[str] = []
        declared = self.model.spec.model_dump(mode="json", include={"metrics"})["metrics"]
        self.measures = Measures(experiment, declared, self.model.spec.row_keys)
        experiment = Varying(experiment, self.model, home).completed()
        baseline = experiment.variants[0]
        if len(experiment.variants) > 1:
            self.warnings.append(f'The search starts from the first variant, "{baseline.name}", alone.')
        self.source = OpenSource(home, self.model, baseline.scenario, experiment.conventions)
        self.params, self.cells = split_cells(self.model.spec, baseline.params)
        self._defaults = self.model.param_defaults()
        self._give_needed_params()
        self.experiment = replace(
            experiment,
            variants=(replace(baseline, params=self.params | self.cells),),
            percentiles=_with_percentiles(experiment.percentiles, self.goal),
            precision={},
            max_replications=experiment.replications,
        )
        self.space = Space.of(self._decisions())
        if self.space.size == 1:
            raise InputError(f"{self.place}.vary leaves only one setting, so there is nothing to choose.")
        self._check_params()
        self.sums = {name: self._summed(name) for name in (*self.goal.terms, *self.goal.limits)}
        """For each name that stands for params or cells, their values in the baseline; else None."""
        self.bounds = {name: self._bounds(name, limit) for name, limit in self.goal.limits.items()}
        """For each limit, its bounds by key. Those under None hold for the network, or else for every key."""
        self.periods = dict(self._periods())
        """For each limit that has `every`."""

    def settings(self, setting: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """The params and the cells of the baseline, with those of the setting over them."""
        old = {decision.name: decision.old for decision in self.space.decisions}
        changes = {name: value for name, value in setting.items() if value is None or value != old[name]}
        params, cells = split_cells(self.model.spec, changes)
        kept = {path: value for path, value in self.cells.items() if path not in cells}
        return self.params | params, kept | cells

    def _periods(self) -> Iterator[tuple[str, Periods]]:
        for name, limit in self.goal.limits.items():
            if limit.every and self.sums[name] is not None:
                raise InputError(f"{self.place}.subject-to.{name}: only a metric can be limited with every.")
            if limit.every:
                yield name, Periods(self.experiment, limit.every)

    def _is_cell(self, name: str) -> bool:
        return bool(split_cells(self.model.spec, {name: None})[1])

    def _expand(self, path: str, section: str) -> dict[str, Any]:
        try:
            return self.source.values(self.cells, path)
        except InputError as error:
            self.source.scenario(self.cells)  # A fault in the baseline is not the path's.
            raise InputError(*(f"{self.place}.{section}: {each}" for each in error.problems)) from None

    def _give_needed_params(self) -> None:
        for name, values in self.goal.vary.items():
            is_needed = self._defaults.get(name) is inspect.Parameter.empty and name not in self.params
            if (is_needed or name in self.goal.assumed) and not isinstance(values, str):
                decision = Decision(name, values)
                self.params[name] = value = decision.value(decision.index(None))
                self.warnings.append(f"The experiment gives {name} no value, so the baseline has {value}.")

    def _decisions(self) -> list[Decision]:
        given = self._defaults | self.model.params(self.params)
        wanted: dict[str, tuple[str, Any]] = {}
        spellings: dict[tuple[str, ...], str] = {}
        for name in self.goal.vary:
            if self._is_cell(name):
                olds = self._expand(name, "vary")
            else:
                olds = {name: given.get(name)}
            for path, old in olds.items():
                # A later path overrides an earlier one, so one row can be an exception to a `*`.
                wanted[spellings.setdefault(identity(path), path)] = name, old
        proposals = self._proposals([path for path in wanted if self._is_cell(path)])
        decisions = []
        for path, (name, old) in wanted.items():
            values, proposal = self.goal.vary[name], proposals.get(path)
            if values == AUTO and path not in proposals:
                raise InputError(
                    f"{self.place}.vary: the model proposes no range for {name}. "
                    "Give one in place of auto, such as {min: 1, max: 10}."
                )
            if path in proposals and proposal is None and (values == AUTO or path != name):
                continue  # The model has no use for this cell in this row.
            decisions.append(self._decision(path, values, old, proposal))
        if not decisions:
            raise InputError(f"{self.place}.vary: the model has no use for these cells in any of their rows.")
        return decisions

    def _decision(self, path: str, values: Any, old: Any, proposal: Mapping[str, Any] | None) -> Decision:
        if proposal and values == AUTO:
            values = Range(float(proposal["min"]), float(proposal["max"]), proposal.get("step"))
        if proposal:
            start = proposal.get("start", old)
        else:
            start = old
        is_guided = bool(proposal and proposal.get("guided"))
        decision = Decision(path, values, old, start, is_known=bool(proposal), is_guided=is_guided)
        if not isinstance(values, Range):
            if decision.is_ordered:
                return changed(decision, values=sorted(values))
            return decision
        # Nobody means "0 or 1" by a range from 0 to 1 around a share of 0.3.
        is_narrow = not values.is_step_given and decision.count <= 3
        if is_narrow and is_number(old) and old % 1 and values.min < old < values.max:
            return changed(decision, values=Range(values.min, values.max))
        return decision

    def _proposals(self, paths: list[str]) -> Mapping[str, Mapping[str, Any] | None]:
        hook = self.model.spec.propose_ranges
        if not (hook and paths) or not self.model.can_be_called:
            return {}
        scenario, params = self.source.scenario(self.cells), self.model.params(self.params)
        self.model.check(scenario, params, self.experiment.duration, self.experiment.warmup)
        proposals = self.model.call(hook, scenario, params, paths)
        if not isinstance(proposals, Mapping) or not all(map(_is_range, filter(None, proposals.values()))):
            raise ModelError(f"{hook} must return a dict that gives paths a min and a max, or None.")
        return proposals

    def _check_params(self) -> None:
        """A choice that the model refuses is a slip of the pen, and no infeasible candidate."""
        varied = [decision for decision in self.space.decisions if not self._is_cell(decision.name)]
        settings = []
        numbers = {decision.name: decision.value(0) for decision in varied if decision.is_ordered}
        if numbers:
            settings.append(numbers)
        for decision in varied:
            if not decision.is_ordered:
                settings += [{decision.name: decision.value(index)} for index in range(decision.count)]
        for setting in settings:
            try:
                self.warnings += self.model.check_params(self.params | setting)
            except InputError as error:
                raise InputError(*(f"{self.place}.vary: {each}" for each in error.problems)) from None

    def _summed(self, name: str) -> dict[str, Any] | None:
        if name in self.goal.limits:
            section = "subject-to"
        else:
            section = "minimize"
            if self.goal.maximize:
                section = "maximize"
        params = self._defaults | self.model.params(self.params)
        if self._is_cell(name) and not split_percentile(name):
            spelling = {identity(each.name): each.name for each in self.space.decisions}
            values = {
                spelling.get(identity(path), path): v for path, v in self._expand(name, section).items()
            }
        elif name in params or name in self.goal.vary:
            values = {name: params.get(name)}
        else:
            return None
        choices = (each for each in self.space.decisions if each.name in values and not each.is_ordered)
        if any(choices) or not all(value is None or is_number(value) for value in values.values()):
            if not self._is_cell(name):
                return None  # The model may log a metric of that name.
            raise InputError(
                f"{self.place}.{section}: {name} is not always a number, so it cannot be summed."
            )
        return values

    def _bounds(self, name: str, limit: Limit) -> dict[str | None, Bounds]:
        low, high = (dict(self._bound(name, bound, limit.each)) for bound in (limit.min, limit.max))
        return {key: (low.get(key, low.get(None)), high.get(key, high.get(None))) for key in low | high}

    def _bound(self, name: str, bound: float | str | None, each: bool) -> Iterator[tuple[str | None, float]]:
        if bound is None:
            return
        if not isinstance(bound, str):
            yield None, bound
            return
        where, cells = f"{self.place}.subject-to.{name}", self._expand(bound, f"subject-to.{name}")
        varied = {identity(decision.name) for decision in self.space.decisions}
        cells = {path: value for path, value in cells.items() if value is not None}
        if not cells:
            raise InputError(f"{where}: {bound} is blank, so it sets no bound. Fill it, or give a number.")
        if len(cells) > 1 and not each:
            raise InputError(f"{where}: {bound} is {len(cells)} cells. Add each: true, or name one row.")
        for path, value in cells.items():
            if not is_number(value):
                raise InputError(f'{where}: {path} holds "{value}", and a bound must be a number.')
            if identity(path) in varied:
                raise InputError(f"{where}: {path} is varied, so it cannot be a bound too.")
            if each:
                yield row_of(path), float(value)
            else:
                yield None, float(value)


def row_of(path: str) -> str:
    """The row of a cell; a param is its own."""
    if path.count(".") > 1:
        return CellPath.parse(path).row
    return path


def identity(name: str) -> tuple[str, ...]:
    """The same for all spellings of one cell."""
    if name.count(".") < 2:
        return (name,)
    path = CellPath.parse(name)
    return squash(path.table), path.row, squash(path.column)


def _is_range(proposal: object) -> bool:
    if not isinstance(proposal, Mapping):
        return False
    low, high = proposal.get("min"), proposal.get("max")
    return is_number(low) and is_number(high) and low <= high


def _with_percentiles(asked: dict[str, tuple[float, ...]], goal: Goal) -> dict[str, tuple[float, ...]]:
    ranks = dict(asked)
    for tally, rank in filter(None, map(split_percentile, (*goal.terms, *goal.limits))):
        ranks[tally] = tuple(sorted({*ranks.get(tally, ()), float(rank)}))
    return ranks
