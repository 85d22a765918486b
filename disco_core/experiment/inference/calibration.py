"""Which inputs could have given what was observed: the one way to find out, and what was found."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from disco_core.errors import InputError, ModelError
from disco_core.experiment.inference.abc import DRAWS, least_budget, posterior
from disco_core.experiment.inference.calibration_page import CalibrationView, Narrowed
from disco_core.experiment.inference.diagnosis import cautions
from disco_core.experiment.inference.explorer import Explorer, Readings, exploring
from disco_core.experiment.inference.files import CALIBRATION, REPORT, replacing
from disco_core.experiment.optimization.launch import Launch
from disco_core.replication.result import Result
from disco_core.replication.varied import Input
from disco_core.study.analysis.gauges import Gauge
from disco_core.study.analysis.inputs.validation import Match, Validation, compared_with
from disco_core.study.analysis.intervals import Floats
from disco_core.study.plan.definition import Experiment
from disco_core.study.plan.input_tables import OPERATIONS, VARYING, title_of
from disco_core.study.plan.writing import (
    as_yaml,
    input_entry,
    questions_of,
    study_keys,
    uncertain_keys,
    write_columns,
)
from disco_core.study.report.inputs.brief import Brief
from disco_core.study.wording.phrases import counted, elide

if TYPE_CHECKING:
    import pandas as pd

EXPERIMENT, DRAWS_FILE = "experiment.yaml", "draws.csv"

_MOST_IN_TIME = 20_000
"""A budget of time is not spent on more replications, as the ranges are then steady enough."""
_CHECK_SHARE, _LEAST_CHECKS, _MOST_CHECKS = 0.08, 10, 100
_FAR = 2.5
"""So many times further out than the 95% range of the calibrated model, an observation does not fit."""
_FEW_KEPT = 60
_SEPARATE = (
    "The values that fit lie in separate regions. The draws keep to those, but a range or a median may "
    "lie between them. Observe something that tells them apart."
)


@dataclass(repr=False)
class Calibration:
    """The inputs that could have given what was observed, from so many `replications`. A notebook shows them.

    It `fits` unless no value of the inputs gives the observed. `experiment` is a file like the one that was
    calibrated, whose `uncertain` is the `draws`.
    """

    name: str
    fits: bool
    ranges: list[Narrowed]
    columns: dict[Input, list[Any]]
    validations: list[Validation]
    replications: int
    warnings: list[str]
    brief: Brief
    experiment: Path
    report: Path
    hold: object = field(default=None, compare=False)
    """Keeps a clean-up from removing its own copy of the files."""

    def inputs(self) -> pd.DataFrame:
        """A row for each `input`, with its `median`, and its 95% range from `low` to `high`."""
        import pandas as pd

        return pd.DataFrame(msgspec.to_builtins(self.ranges))

    def draws(self) -> pd.DataFrame:
        """Equally likely rows of values, with a column for each input. It may be given as `uncertain`."""
        import pandas as pd

        frame = pd.DataFrame({each.name: values for each, values in self.columns.items()})
        frame.attrs[OPERATIONS] = {each.name: each.operation for each in self.columns}
        frame.attrs[VARYING] = [each.name for each in self.columns if each.varies]
        return frame

    def validation(self) -> pd.DataFrame:
        """As that of `Results`, from fresh replications at the draws."""
        import pandas as pd

        return pd.DataFrame(msgspec.to_builtins(self.validations), columns=list(Validation.__struct_fields__))

    def to_json(self) -> dict[str, Any]:
        """What `--json` prints."""
        names = [each.name for each in self.columns]
        return {
            "name": self.name,
            "fits": self.fits,
            "inputs": msgspec.to_builtins(self.ranges),
            "draws": [dict(zip(names, row, strict=True)) for row in zip(*self.columns.values(), strict=True)],
            "validation": msgspec.to_builtins(self.validations),
            "replications": self.replications,
            "experiment": str(self.experiment),
            "report": str(self.report),
            "warnings": self.warnings,
        }

    def __repr__(self) -> str:
        return f'<Calibration of "{self.name}": {self.brief.headline}.>'

    def _repr_html_(self) -> str:
        return self.brief.html(self.warnings)


def run_calibration(experiment: Experiment, launch: Launch) -> Calibration:
    """Spends the experiment's budget on its first variant, and writes the draws, an experiment and a report.

    It goes on from where an earlier one stopped. Raises InputError for bad input or too small a budget,
    ModelError if the replications fail, and Stopped after `disco cancel`.
    """
    _require_question(experiment)
    folder = launch.home.folder(experiment.name) / CALIBRATION
    readings = [(each.metric, each.times) for each in experiment.observed]
    with exploring(experiment, launch, folder, readings) as explorer:
        model = _Observed(explorer)
        found = posterior(model, model.gauges, model.is_bounded, explorer.seed, model.choices)
        if found is None:
            raise ModelError(model.shortage())
        shares, matches = model.completed(found.shares), model.check(found.shares)
        fits = _fits(found.is_near, matches)
        view = CalibrationView(explorer, shares, matches, fits)
        warnings = [*explorer.cautions(), *_cautions(explorer, found.kept)]
        if fits:
            warnings += cautions(explorer.inputs, view.diagnosis)
        if fits and found.regions > 1:
            warnings.append(_SEPARATE)
        columns = {each: values.tolist() for each, values in zip(explorer.inputs, view.draws, strict=True)}
        with replacing(folder, warnings) as draft:
            _write_experiment(experiment, explorer, columns, fits, draft)
            (draft / REPORT).write_text(view.page(warnings).html(), encoding="utf-8")
    rows = [row for match in matches for row in match.rows()]
    files = folder / EXPERIMENT, folder / REPORT
    return Calibration(
        experiment.name,
        fits,
        view.ranges,
        columns,
        rows,
        explorer.replications,
        warnings,
        view.brief(),
        *files,
    )


def _fits(is_near: bool, matches: list[Match]) -> bool:
    """Each observed figure may be possible by itself and yet not with the others. Then no run is near."""
    return is_near and all(match.excess < _FAR or not (match.high > match.low).any() for match in matches)


def _require_question(experiment: Experiment) -> None:
    if not experiment.observed:
        raise InputError(
            f"{experiment.file}: a calibration needs what the real system showed under observed, such as "
            "wait: {value: 0.72, over: 20}."
        )


class _Observed:
    """The model as a function from its unknown inputs to the observed figures. The others are drawn anew."""

    def __init__(self, explorer: Explorer) -> None:
        self._explorer, self._file = explorer, explorer.plan.experiment.file
        self._is_unknown = np.array([not each.varies for each in explorer.inputs])
        self.is_bounded = np.array([each.is_bounded for each in explorer.inputs])[self._is_unknown]
        self.choices = [_texts_of(each) for each in explorer.inputs if not each.varies]
        self.gauges = [Gauge(each, explorer.job) for each in explorer.plan.experiment.observed]
        self._rng = np.random.default_rng([explorer.seed, 0, 1])
        count = len(self.is_bounded)
        if not count:
            raise InputError(f"{self._file}: every input under uncertain varies, so none can be narrowed.")
        purpose = f"to narrow {counted(count, 'input')}"
        whole = explorer.require_budget(least_budget(count), _MOST_IN_TIME, purpose)
        self._checks = int(np.clip(_CHECK_SHARE * whole, _LEAST_CHECKS, _MOST_CHECKS))
        self._searched = 1 - self._checks / whole

    @property
    def is_random(self) -> bool:
        return self._explorer.is_random or not self._is_unknown.all()

    def allowance(self, share: float) -> int:
        return self._explorer.allowance(share * self._searched, _MOST_IN_TIME)

    def completed(self, shares: Floats) -> Floats:
        """With a draw of each input that varies."""
        whole = self._rng.random((len(shares), len(self._is_unknown)))
        whole[:, self._is_unknown] = shares
        return whole

    def run(self, shares: Floats) -> list[Floats]:
        figures, kinds = self._explorer.run(self.completed(shares), self._read, may_fail=True)
        if not figures:
            raise ModelError(self.shortage())
        found = []
        for gauge in self.gauges:
            gauge.kind = gauge.kind or kinds[gauge.metric]
            if gauge.problem:
                raise InputError(f"{self._file}: {gauge.problem}")
            parts = figures[gauge.metric].reshape(len(shares), -1, 2)
            found.append(np.where(np.isnan(parts[..., 1:]), np.nan, gauge.completed(parts)))
        return found

    def check(self, shares: Floats) -> list[Match]:
        """The observed beside fresh replications at some of the draws."""
        shares = shares[: min(self._checks, DRAWS)]
        parts = self.run(shares)
        has_run = ~np.isnan(parts[0][:, 0, 1])
        return compared_with(self.gauges, [each[has_run] for each in parts], shares[has_run], is_random=True)

    def shortage(self) -> str:
        """Why there are too few runs to go by."""
        if self._explorer.failures:
            return f"Too many replications failed, such as this one: {self._explorer.failures[0]}"
        return "Too few replications had every observed figure. Give a larger budget, or other ranges."

    def _read(self, results: Sequence[Result]) -> Readings:
        figures = {gauge.metric: gauge.parts(results) for gauge in self.gauges}
        return Readings(figures, {gauge.metric: gauge.kind for gauge in self.gauges})


def _texts_of(drawn: Input) -> int:
    """How many values it chooses from, unless they are numbers."""
    if any(isinstance(choice, str) for choice in drawn.choices):
        return len(drawn.choices)
    return 0


def _cautions(explorer: Explorer, kept: int) -> Iterator[str]:
    if explorer.failures:
        yield (
            f"{len(explorer.failures):,} of {explorer.replications:,} replications failed, and their inputs "
            f"were taken not to fit. One said: {elide(' '.join(explorer.failures[0].split()), 400)}"
        )
    if kept < _FEW_KEPT:
        yield f"The ranges rest on only {kept} replications, so they are rough. Give a larger budget."


def _write_experiment(
    experiment: Experiment, explorer: Explorer, columns: dict[Input, list[Any]], fits: bool, folder: Path
) -> None:
    narrowed = {each: values for each, values in columns.items() if not each.varies}
    write_columns(
        folder / DRAWS_FILE, {title_of(each.name, each.operation): narrowed[each] for each in narrowed}
    )
    names = {each.name for each in narrowed}
    others = [each for each in experiment.uncertain if each.name not in names]
    keys = study_keys(experiment, "-calibrated", folder)
    keys["uncertain"] = DRAWS_FILE
    if others:
        keys["uncertain"] = {each.name: input_entry(each, DRAWS_FILE) for each in narrowed}
        keys["uncertain"] |= uncertain_keys(others, explorer.home.blobs, folder, Path())
    comment = "The experiment, with the inputs that disco calibrate found."
    if not fits:
        comment = "No value of the inputs gives what was observed. These only come nearest."
    (folder / EXPERIMENT).write_text(as_yaml(comment, keys) + questions_of(experiment), encoding="utf-8")
