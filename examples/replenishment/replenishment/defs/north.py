"""The northern shop's study, in Python. That of the southern shop is in `south/defs.yaml`."""

from pathlib import Path

import dagster as dg

from disco_assets import study_assets

north = study_assets(
    Path(__file__).parents[2] / "studies" / "north.yaml",
    tables={"demand": "north_sales"},
    automation_condition=dg.AutomationCondition.eager(),
)
