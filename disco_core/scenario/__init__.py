"""Scenarios: users' tables in, the SQL store, and each node's data out."""

from typing import TYPE_CHECKING

from disco_core.exports import lazy_exports

if TYPE_CHECKING:
    from disco_core.scenario.data import NodeData, Rows
    from disco_core.scenario.distributions import Distribution
    from disco_core.scenario.fitted import Course, Fitted, FittedInput
    from disco_core.scenario.reading import read_scenario
    from disco_core.scenario.scenario import Scenario
    from disco_core.scenario.store import ScenarioStore
    from disco_core.scenario.writing import write_scenario
    from disco_core.tables.columns import Column
    from disco_core.tables.logs.log import Log
    from disco_core.tables.sheets import Sheet
    from disco_core.tables.source import Source

__all__ = [
    "Column",
    "Course",
    "Distribution",
    "Fitted",
    "FittedInput",
    "Log",
    "NodeData",
    "Rows",
    "Scenario",
    "ScenarioStore",
    "Sheet",
    "Source",
    "read_scenario",
    "write_scenario",
]
__getattr__ = lazy_exports(
    __name__,
    {
        "Column": "tables.columns",
        "Distribution": "scenario.distributions",
        "Course": "scenario.fitted",
        "Fitted": "scenario.fitted",
        "FittedInput": "scenario.fitted",
        "Log": "tables.logs.log",
        "NodeData": "scenario.data",
        "Rows": "scenario.data",
        "Scenario": "scenario.scenario",
        "ScenarioStore": "scenario.store",
        "Sheet": "tables.sheets",
        "Source": "tables.source",
        "read_scenario": "scenario.reading",
        "write_scenario": "scenario.writing",
    },
)
