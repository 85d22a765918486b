"""Writes and runs scenarios of the supply-chain model."""

import pandas as pd
import pytest

from disco_core import InputError, TestRun
from disco_core.model.loading import load_model
from disco_core.scenario import read_scenario
from tests.support.services import ROOT
from tests.support.warm import Workload

MODEL = ROOT / "models" / "supply_chain"


def write_tables(folder, **tables):
    """Each table is CSV text, or a list of dicts."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        if len(table):
            text = table if isinstance(table, str) else pd.DataFrame(table).to_csv(index=False)
            (folder / f"{name}.csv").write_text(text)
    return folder


def read(path, **conventions):
    return read_scenario(load_model(MODEL), path, **conventions)


def problems(path, **conventions):
    with pytest.raises(InputError) as raised:
        read(path, **conventions)
    return raised.value.problems


def metrics(scenario, duration, warmup=0, **params):
    return TestRun(MODEL, scenario, params, duration=duration, warmup=warmup).finish().metrics


def periods(scenario, duration, **params):
    """The recorded table, by period and stage."""
    run = TestRun(MODEL, scenario, {"record": True} | params, duration=duration)
    run.run()
    return run.table("periods").set_index(["period", "stage"]).sort_index()


def by_stage(metric):
    return dict(zip(metric.keys, metric.values, strict=True))


def workload(folder, **params):
    model = load_model(MODEL)
    return Workload(model, read_scenario(model, folder), params)
