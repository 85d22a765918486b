"""What a fit found, and how it is put in words."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import pandas as pd

from disco_core.experiment.fitting.checking import Check
from disco_core.scenario.fitted import Fitted
from disco_core.study.analysis.inputs.validation import Validation
from disco_core.study.wording.phrases import first_few
from disco_core.tables.logs.log import Account


@dataclass(frozen=True, repr=False)
class Fit:
    """What `fit` returns. `experiment`, `replay` and `report` are the files that it wrote.

    `replay` is None if the model cannot replay a log. `visits` is the log as it was understood.
    """

    experiment: Path
    replay: Path | None
    report: Path
    visits: pd.DataFrame
    fitted: Fitted
    account: Account
    check: Check

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The fitted tables, by name."""
        return {name: pd.DataFrame(table) for name, table in self.fitted.tables.items()}

    @property
    def left_out(self) -> dict[str, int]:
        """How many rows were left out, by cause."""
        return dict(self.account.left_out)

    @property
    def notes(self) -> list[str]:
        """What was assumed."""
        return list(self.account.notes)

    @property
    def agrees(self) -> bool:
        """Whether the model could have given the log's figures, and their courses over time."""
        return self.check.agrees

    @property
    def headline(self) -> str:
        """The verdict, in a sentence."""
        if self.check.misses:
            labels = [self.check.measure(figure.metric).label for figure in self.check.misses]
            return f"The model disagrees with the log on {first_few(labels, 3)}"
        if not any(figure.inside for figure in self.check.figures):
            return "The model is fitted, but the log has no figure to check it by"
        if not self.agrees:
            return "The model gives the log's overall figures, but disagrees on their course over time"
        return "The model agrees with the log"

    def columns(self) -> pd.DataFrame:
        """A row for each column that was read: its `role`, its `title` and its `meaning`."""
        return pd.DataFrame(self.account.readings, columns=["role", "title", "meaning"])

    def validation(self) -> pd.DataFrame:
        """Each `metric` as `observed` in the log, the model's `low` and `high`, and `inside`."""
        return pd.DataFrame(self._figures(), columns=["metric", "observed", "low", "high", "inside"])

    def to_json(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "agrees": self.agrees,
            "validation": self._figures(),
            "rows": self.account.rows,
            "columns": [reading._asdict() for reading in self.account.readings],
            "left_out": self.left_out,
            "notes": self.notes,
            "experiment": str(self.experiment),
            "replay": self.replay and str(self.replay),
            "report": str(self.report),
        }

    def _figures(self) -> list[dict[str, Any]]:
        fields = [name for name in Validation.__struct_fields__ if name != "time"]
        return [{name: msgspec.structs.asdict(each)[name] for name in fields} for each in self.check.figures]

    def __repr__(self) -> str:
        return f'<Fit: {self.headline}. See "{self.report}".>'
