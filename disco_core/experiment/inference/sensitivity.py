"""Which uncertain inputs matter: the one way to find out, and what was found."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from disco_core.errors import ModelError
from disco_core.experiment.inference.explorer import Explorer, Readings, exploring
from disco_core.experiment.inference.files import REPORT, SENSITIVITY, replacing
from disco_core.experiment.inference.sensitivity_page import Index, SensitivityView
from disco_core.experiment.inference.sobol import Sobol, least_budget, sobol_indices
from disco_core.experiment.optimization.launch import Launch
from disco_core.replication.output.totals import ADDITIVE
from disco_core.replication.result import Result
from disco_core.study.analysis.intervals import Floats
from disco_core.study.plan.definition import Experiment
from disco_core.study.report.inputs.brief import Brief
from disco_core.study.wording.phrases import counted, first_few

if TYPE_CHECKING:
    import pandas as pd

_MOST_IN_TIME = 40_000
"""A budget of time is not spent on more replications, as the intervals are then narrow enough."""
_MOST_MISSING = 0.05
_ROUGH = 0.25


@dataclass(repr=False)
class Sensitivity:
    """Sobol's indices of each metric, from so many `replications`. A notebook shows the main ones.

    `chance` has, by metric, the share of all its variance that is the model's own noise.
    """

    name: str
    rows: list[Index]
    chance: dict[str, float]
    replications: int
    warnings: list[str]
    brief: Brief
    report: Path
    hold: object = field(default=None, compare=False)
    """Keeps a clean-up from removing its own copy of the report."""

    def indices(self) -> pd.DataFrame:
        """A row for each metric and input, with shares of the variance of the metric's expected value.

        `first` is what knowing that input alone would remove, and `total` all that it has a hand in. Each has
        the half-width of its 95% interval.
        """
        import pandas as pd

        return pd.DataFrame(msgspec.to_builtins(self.rows), columns=list(Index.__struct_fields__))

    def to_json(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "name": self.name,
            "indices": msgspec.to_builtins(self.rows),
            "chance": self.chance,
            "replications": self.replications,
            "report": str(self.report),
            "warnings": self.warnings,
        }

    def __repr__(self) -> str:
        return f'<Sensitivity of "{self.name}": {self.brief.headline}.>'

    def _repr_html_(self) -> str:
        return self.brief.html(self.warnings)


def run_sensitivity(experiment: Experiment, launch: Launch) -> Sensitivity:
    """Spends the experiment's budget on its first variant, and writes the report.

    It goes on from where an earlier one stopped. Raises InputError for bad input or too small a budget,
    ModelError if a replication fails, and Stopped after `disco cancel`.
    """
    folder = launch.home.folder(experiment.name) / SENSITIVITY
    with exploring(experiment, launch, folder, "every metric") as explorer:
        count = len(explorer.inputs)
        explorer.require_budget(least_budget(count), _MOST_IN_TIME, f"to rank {counted(count, 'input')}")
        model = _Metrics(explorer)
        sobol = sobol_indices(model, count, explorer.seed)
        warnings = [*explorer.cautions(), *_cautions(experiment, explorer, model, sobol)]
        view = SensitivityView(explorer, model.names, sobol, warnings)
        with replacing(folder, warnings) as draft:
            (draft / REPORT).write_text(view.page().html(), encoding="utf-8")
    chance = dict(zip(model.names, sobol.chance.tolist(), strict=True))
    return Sensitivity(
        experiment.name, view.rows, chance, explorer.replications, warnings, view.brief(), folder / REPORT
    )


class _Metrics:
    """Each metric that nearly all of the first runs have a value of. The others get its mean."""

    def __init__(self, explorer: Explorer) -> None:
        self._explorer = explorer
        self.names: list[str] = []
        self.left_out: list[str] = []
        self._means = np.empty(0)

    @property
    def is_random(self) -> bool:
        return self._explorer.is_random

    def allowance(self, share: float) -> int:
        return self._explorer.allowance(share, _MOST_IN_TIME)

    def run(self, shares: Floats, sharing: int) -> Floats:
        figures, kinds = self._explorer.run(shares, _read, sharing=sharing)
        if not self.names:
            self._choose(Readings(figures, kinds))
        absent = np.full((len(shares), 1), np.nan)
        values = np.hstack([figures.get(name, absent) for name in self.names])
        if not len(self._means):
            self._means = np.nanmean(np.where(np.isfinite(values), values, np.nan), axis=0)
            self._means[[kinds[name] in ADDITIVE for name in self.names]] = 0.0
        return np.where(np.isfinite(values), values, self._means)

    def _choose(self, readings: Readings) -> None:
        for name in sorted(readings.figures):
            if (
                readings.kinds[name] in ADDITIVE
                or np.isfinite(readings.figures[name]).mean() >= 1 - _MOST_MISSING
            ):
                self.names.append(name)
            else:
                self.left_out.append(name)
        if not self.names:
            raise ModelError("The model gives no metric a value in nearly every replication.")


def _read(results: Sequence[Result]) -> Readings:
    readings = Readings({}, {})
    for name in dict.fromkeys(chain.from_iterable(result.metrics for result in results)):
        values = readings.figures[name] = np.full(len(results), np.nan)
        for row, result in enumerate(results):
            metric = result.metrics.get(name)
            if metric:
                values[row], readings.kinds[name] = metric.value, metric.kind
    return readings


def _cautions(experiment: Experiment, explorer: Explorer, model: _Metrics, sobol: Sobol) -> Iterator[str]:
    if len(experiment.variants) > 1:
        yield f'These are the indices of the first variant, "{experiment.variants[0].name}", alone.'
    if model.left_out:
        yield f"Many replications had no value of {first_few(model.left_out)}, so those have no indices."
    arms = sobol.total_half_width.max(axis=0)[sobol.is_explained | sobol.is_undecided]
    if len(arms) and np.median(arms) > _ROUGH:
        yield "The intervals are wide, so the order of the inputs is rough. Give a larger budget."
    if len(sobol.screened):
        names = [explorer.inputs[at].name for at in sobol.screened.tolist()]
        yield (
            f"The budget was too small for each input, so after a screening the {len(names)} minor ones "
            f"were measured together, and have wider intervals: {first_few(names)}."
        )
