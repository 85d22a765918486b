"""A model that is fitted to the visits of a known one behaves as that does."""

import random

import numpy as np
import pandas as pd
import pytest

from disco_core import TestRun, simulate
from disco_core.model.loading import load_model
from disco_core.scenario import Distribution, Source
from disco_core.tables.logs.log import LogOptions
from disco_core.tables.logs.reading import read_log
from tests.support.queues import MODEL, random_tables, scenario_of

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


@pytest.mark.parametrize("seed", range(2))
def test_the_fitted_model_has_the_originals_waits_and_utilisations_also_with_one_more_server(seed, tmp_path):
    assert outside_their_ranges(seed, tmp_path)[0] == []


@pytest.mark.slow
def test_the_ranges_hold_over_many_networks(tmp_path):
    misses, counts = zip(*(outside_their_ranges(seed, tmp_path) for seed in range(2, 32)), strict=True)
    print(*(miss for each in misses for miss in each), sum(counts), sep="\n")
    assert sum(map(len, misses)) <= 0.03 * sum(counts)


@pytest.mark.parametrize("seed", range(4))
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


@pytest.mark.parametrize("seed", [2, 4, 5, 7, 10, 14])
def test_the_visits_of_any_mix_of_rules_give_tables_that_the_model_reads(seed, uncompiled):
    visits = visits_of(random_tables(seed, by_chance=True), duration=40)
    fitted = fitted_to(visits)
    for tables in (fitted.tables, fitted.replay_tables):
        source = Source("fitted", tables)
        assert len(load_model(MODEL).call("queueing.reading.reader:read_network", source)["vertices"]["key"])
    assert len(fitted.replay_tables["arrivals"]) >= visits["start"].count()


def test_a_roster_that_repeats_is_found_in_a_log_with_no_unit():
    pools = [
        {"pool": "staff", "servers": 3, "from": 0, "until": 50, "every": 120},
        {"pool": "staff", "servers": 1, "from": 50, "until": 120, "every": 120},
    ]
    stations = [{"station": "desk", "pool": "staff", "service": "exponential(1.5)", "arrival_rate": 0.9}]
    fitted = as_rows(fitted_to(visits_of({"stations": stations, "pools": pools})).tables)
    assert fitted["pools"] == [
        {key: str(cell) for key, cell in row.items()} | {"servers": row["servers"]} for row in pools
    ]
    assert fitted["stations"][0]["service"].startswith("exponential")


def test_rounded_durations_put_no_dips_in_a_roster():
    stations = [{"station": "desk", "servers": 3, "service": "exponential(8)", "arrival_rate": 0.3}]
    stations[0]["patience"] = "exponential(6)"
    visits = visits_of({"stations": stations}, duration=14 * 1440).dropna(subset="exit")
    seconds = {
        "wait (s)": 60 * (visits["start"].fillna(visits["exit"]) - visits["arrival"]),
        "talk (s)": 60 * (visits["end"] - visits["start"]),
    }
    arrival = pd.Timestamp("2026-03-02") + pd.to_timedelta((60 * visits["arrival"]).round(), "s")
    log = pd.DataFrame(seconds).round().assign(arrival=arrival, outcome=visits["outcome"])
    fitted = fitted_to(log)
    assert fitted.tables["pools"]["servers"].tolist() == [3]
    assert "idle servers" not in str(fitted.summary)


def test_a_line_gets_its_supply_its_buffer_and_its_losses():
    stations = [
        {"station": "saw", "servers": 1, "service": "gamma(1, 0.5)", "arrival_rate": "unlimited"},
        {"station": "paint", "servers": 1, "service": "gamma(1, 0.5)", "capacity": 3, "when_full": "block"},
        {"station": "pack", "servers": 1, "service": "exponential(1)", "capacity": 4},
    ]
    routes = [{"source": "saw", "target": "paint"}, {"source": "paint", "target": "pack"}]
    tables = fitted_to(visits_of({"stations": stations, "routes": routes}, duration=1000)).tables
    assert as_rows(tables)["arrivals"] == [{"station": "saw", "rate": "unlimited"}]
    limits = [(row.get("capacity"), row.get("when_full")) for row in as_rows(tables)["stations"]]
    assert limits == [(None, None), (3, "block"), (4, None)]


def test_pools_with_several_skills_are_told_apart_by_their_servers():
    stations = [
        {"station": "sales", "pool": "sellers; allround", "service": "exponential(3)", "arrival_rate": 0.7},
        {"station": "repairs", "pool": "allround", "service": "exponential(4)", "arrival_rate": 0.4},
    ]
    pools = [{"pool": "sellers", "servers": 2}, {"pool": "allround", "servers": 3}]
    fitted = as_rows(fitted_to(visits_of({"stations": stations, "pools": pools}, duration=2000)).tables)
    assert sorted((row["station"], row["pool"]) for row in fitted["stations"]) == [
        ("repairs", "allround"),
        ("sales", "sellers; allround"),
    ]
    assert sorted(fitted["pools"], key=str) == sorted(pools, key=str)


def calls_over_weeks(weeks, variation, saturday):
    """40 calls an hour from 8:00 and 15 from 12:00 to 18:00.

    Saturdays have a share of that, and Sundays none.
    """
    rng, arrivals = np.random.default_rng(3), []
    for day in pd.date_range("2026-03-02", periods=7 * weeks):
        factor = rng.lognormal(0, variation) * {5: saturday, 6: 0}.get(day.weekday(), 1)
        hours = [
            *rng.uniform(8, 12, rng.poisson(160 * factor)),
            *rng.uniform(12, 18, rng.poisson(90 * factor)),
        ]
        arrivals += list(day + pd.to_timedelta(hours, "h"))
    start = pd.Series(arrivals).dt.round("s")
    return pd.DataFrame({"arrival": start, "start": start, "service (min)": rng.exponential(2, len(start))})


@pytest.mark.parametrize(("variation", "saturday"), [(0, 0), (0.15, 0), (0.15, 0.4)])
def test_arrivals_get_the_steps_the_weekdays_and_the_variation_that_they_have(variation, saturday):
    fitted = fitted_to(calls_over_weeks(8, variation, saturday))
    arrivals, uncertain = fitted.tables["arrivals"], fitted.experiment["uncertain"]
    assert fitted.experiment["duration"] == (10_080 if saturday else 1440)
    assert len(arrivals) == (12 if saturday else 2)
    assert arrivals[["from", "until"]][:2].to_numpy().tolist() == [["08:00", "12:00"], ["12:00", "18:00"]]
    assert arrivals["rate"][:2].astype(float).tolist() == pytest.approx([40 / 60, 15 / 60], rel=0.08)
    deviations = [float(each["times"].split("=")[-1][:-1]) for each in uncertain.values() if "varies" in each]
    assert deviations == pytest.approx([0.15] * ((6 if saturday else 1) if variation else 0), abs=0.04)


def test_a_small_sample_widens_what_is_uncertain():
    def deviation(duration):
        stations = [{"station": "desk", "servers": 2, "service": "exponential(1)", "arrival_rate": 1}]
        uncertain = fitted_to(visits_of({"stations": stations}, duration=duration)).experiment["uncertain"]
        return float(uncertain["stations.desk.service"]["times"].split("=")[-1][:-1])

    assert [deviation(100), deviation(2500)] == pytest.approx([1 / 10, 1 / 50], rel=0.3)


def estimated(times, is_cut=None):
    return load_model(MODEL).call("queueing.fitting.distributions:estimate", times, 0.0, is_cut)


def test_a_named_distribution_is_taken_only_where_it_fits_the_tail():
    rng = np.random.default_rng(0)
    times = rng.gamma(4, 1, 5000)
    assert estimated(times).cell.startswith("gamma")
    times[:15] *= 12
    law = Distribution.of(estimated(times).cell)
    assert law.text.startswith("empirical")
    assert law.mean == pytest.approx(times.mean(), rel=0.01)
    assert np.average(np.square(law.numbers), weights=law.weights) == pytest.approx(
        (times**2).mean(), rel=0.05
    )


@pytest.mark.parametrize("has_two_kinds", [False, True])
def test_patience_allows_for_those_who_were_served_first(has_two_kinds):
    rng = np.random.default_rng(0)
    patience, offered = rng.exponential(10, 20_000), rng.exponential(3, 20_000)
    if has_two_kinds:
        patience[::4] = rng.uniform(0.9, 1.1, 5000)
    law = estimated(np.minimum(patience, offered), offered < patience)
    times = np.array([0.5, 2, 5, 10])
    assert law.survival(times) == pytest.approx((patience > times[:, None]).mean(axis=1), abs=0.03)
