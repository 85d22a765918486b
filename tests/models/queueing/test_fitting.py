"""A model that is fitted to the visits of a known one behaves as that does."""

import random

import pandas as pd
import pytest

from disco_core import TestRun, simulate
from disco_core.model.loading import load_model
from disco_core.tables.logs.log import LogOptions
from disco_core.tables.logs.reading import read_log
from tests.support.queues import MODEL, scenario_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

DURATION = 6000
LAWS = ["exponential({0})", "lognormal({0}, {0})", "gamma({0}, {1})", "uniform({1}, {2})", "{0}"]


def random_network(seed):
    """One to three stations in a line with rework, loaded to 55 to 80%.

    Some have classes, patience or shifts.
    """
    rng = random.Random(seed)
    names = ["desk", "lab", "exit"][: rng.randint(1, 3)]
    rework, onward = rng.choice([0, 0.15]), rng.choice([0.6, 0.85])
    stations, pools, routes, flow = [], [], [], 1.0
    for at, name in enumerate(names):
        visits = flow / (1 - rework * (at == 0))
        servers = rng.randint(1, 5)
        mean = round(rng.uniform(0.55, 0.8) * servers / visits, 2)
        service = rng.choice(LAWS[: 4 + (at > 0)]).format(mean, mean / 2, 1.5 * mean)
        stations.append({"station": name, "pool": f"{name} staff", "service": service})
        if rng.random() < 0.4:
            stations[-1]["patience"] = rng.choice(["exponential({0})", "gamma({0}, 2)"]).format(3 * mean)
        pools.append({"pool": f"{name} staff", "servers": servers})
        if at + 1 < len(names):
            routes.append({"source": name, "target": names[at + 1], "probability": onward})
        flow = visits * onward
    if rework:
        routes.append({"source": "desk", "target": "desk", "probability": rework})
    kinds, periods = {"": 1.0}, [({}, 1.0)]
    classes = []
    if rng.random() < 0.5:
        kinds, classes = {"urgent": 0.3, "usual": 0.7}, [{"class": "urgent", "priority": -1}]
    if rng.random() < 0.5:
        periods = [({"until": 2000}, 1.0), ({"from": 2000, "until": 4000}, 1.2), ({"from": 4000}, 0.7)]
        pools.append({"pool": "desk staff", "servers": 1, "from": 2000, "until": 4000})
    arrivals = [
        {"station": "desk", "class": kind or None, "rate": share * rate, **period}
        for kind, share in kinds.items()
        for period, rate in periods
    ]
    return {"stations": stations, "pools": pools, "routes": routes, "arrivals": arrivals, "classes": classes}


def visits_of(tables, seed=0, duration=DURATION):
    run = TestRun(MODEL, scenario_of(**tables), {"trace": True}, duration=duration, seed=seed)
    run.finish()
    return run.table("visits")


def fitted_to(visits, **options):
    model = load_model(MODEL)
    return model.call(model.spec.scenario_fitter, read_log(visits, LogOptions(**options)))


def as_rows(tables):
    return {
        name: [
            {key: cell for key, cell in row.items() if not pd.isna(cell)} for row in table.to_dict("records")
        ]
        for name, table in tables.items()
    }


def figures(tables, tmp_path, more, **keys):
    """By variant, metric and key, of the tables as they are and with the `more` that adds a server."""
    frames = {name: pd.DataFrame(rows) for name, rows in tables.items() if len(rows)}
    variants = {"same": {}, "more": more}
    results = simulate(MODEL, frames, variants=variants, home=tmp_path, backend="inline", **keys)
    table = results.by_vertex().set_index(["variant", "metric", "key"]).sort_index()
    return table.loc[(slice(None), ["wait", "utilisation"]), :]


def outside_their_ranges(seed, tmp_path):
    """The original's waits and utilisations that lie outside the fitted ranges, and the number of all."""
    tables = random_network(seed)
    fitted = fitted_to(visits_of(tables, seed))
    extra = {"pools": {"add": [{"pool": "desk staff", "servers": 1}]}}
    truth = figures(tables, tmp_path, extra, duration=DURATION, warmup="none", replications=12, seed=seed + 1)
    more = {"pools.desk staff.servers": {"plus": 1}}
    found = figures(fitted.tables, tmp_path, more, replications=40, **fitted.experiment)
    low, high = (found[column].reindex(truth.index) for column in ("p05", "p95"))
    # From 90% of the replications to about 99%. A wait of next to nothing need only stay so.
    slack = 0.3 * (high - low) + truth["half_width"] + 0.002
    is_inside = (low - slack <= truth["mean"]) & (truth["mean"] <= high + slack)
    return [(seed, *key, truth["mean"][key], low[key], high[key]) for key in truth.index[~is_inside]], len(
        truth
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_fitted_model_has_the_originals_waits_and_utilisations_also_with_one_more_server(seed, tmp_path):
    assert outside_their_ranges(seed, tmp_path)[0] == []


@pytest.mark.slow
def test_the_ranges_hold_over_many_networks(tmp_path):
    misses, counts = zip(*(outside_their_ranges(seed, tmp_path) for seed in range(3, 33)), strict=True)
    print(*(miss for each in misses for miss in each), sum(counts), sep="\n")
    assert sum(map(len, misses)) <= 0.03 * sum(counts)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("staff", ["fitted", "original"])
def test_a_replay_gives_each_job_its_own_wait(seed, staff):
    tables = random_network(seed)
    visits = visits_of(tables, seed, 2500)
    fitted = fitted_to(visits)
    replay = as_rows(fitted.replay_tables)
    if staff == "original":
        replay["pools"] = tables["pools"]
    again = visits_of(replay, duration=2500)
    logged, replayed = (
        each.dropna(subset="start").sort_values(["station", "start"]) for each in (visits, again)
    )
    for column in ("arrival", "start"):
        assert replayed[column].to_numpy() == pytest.approx(logged[column].to_numpy(), abs=1e-6)
    assert (again["outcome"] == "abandoned").sum() == (visits["outcome"] == "abandoned").sum()
