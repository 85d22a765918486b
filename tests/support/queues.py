"""Makes and runs scenarios of the queueing model. A table is CSV text or a list of dicts."""

import io
import random

import pandas as pd

from disco_core import TestRun
from disco_core.model.loading import load_model
from disco_core.scenario import Scenario, Source
from tests.support.services import ROOT

MODEL = ROOT / "models" / "queueing"
COLUMNS = ["job", "class", "station", "arrival", "start", "end", "exit", "outcome", "server"]


def scenario_of(**tables):
    """A list in a cell is a sequence."""
    return read_with_source(**tables)[0]


def read_with_source(**tables):
    model, given = load_model(MODEL), {}
    for name, rows in tables.items():
        if isinstance(rows, str):
            given[name] = pd.read_csv(io.StringIO(rows), dtype=str, skipinitialspace=True)
        elif rows:
            columns = dict.fromkeys(column for row in rows for column in row)
            given[name] = {column: [_cell(row.get(column)) for row in rows] for column in columns}
    source = Source("tables", given)
    return Scenario.from_tables(model, model.call(model.spec.scenario_reader, source)), source


def _cell(value):
    if isinstance(value, list):
        return f"sequence({', '.join(map(str, value))})"
    return None if value is None else str(value)


def traced(scenario, duration, **options):
    """The result, and the visits as tuples with None for a blank."""
    run = TestRun(MODEL, scenario, {"trace": True}, duration=duration, **options)
    result = run.finish()
    return result, rows_of(run.table("visits")) if result.tables else []


def rows_of(visits):
    return in_order(
        tuple(None if pd.isna(cell) else cell for cell in row)
        for row in visits.reindex(columns=COLUMNS).values.tolist()
    )


def in_order(visits):
    return sorted(visits, key=lambda row: (row[0], row[3], row[6] is None, row[6], str(row[1:3]), row[7]))


def random_tables(seed, by_chance=False):
    """Every rule mixed, with times on so coarse a grid that many things happen at one epoch.

    Only `by_chance` are times drawn from random distributions.
    """
    rng = random.Random(seed)

    def maybe(chance, **cells):
        return cells if rng.random() < chance else {}

    def times(most):
        mean = rng.randint(1, most) / 2
        if by_chance and rng.random() < 0.7:
            forms = (
                "exponential({0})",
                "lognormal({0}, 1)",
                "gamma({0}, 1)",
                "normal({0}, 0.2)",
                "uniform(0, {0})",
            )
            return rng.choice(
                (*forms, "triangular(0, {0}, 9)", "weibull(2, {0})", "empirical({0}: 3, 0: 1)")
            ).format(mean)
        return rng.choice([mean, [mean, *(rng.randint(0, most) / 2 for _ in range(rng.randint(1, 4)))]])

    def period():
        every = rng.choice([8, 12])
        begin, end = rng.sample(range(every), 2)
        dated = {"from": begin, "until": begin + rng.randint(1, 30)}
        return rng.choice(
            [{}, dated, {"every": every}, *[{"from": begin, "until": end or every, "every": every}] * 3]
        )

    def by_class(chance):
        return (
            maybe(chance, priority=rng.randint(0, 2))
            | maybe(chance / 2, patience=rng.choice([0, times(8), times(8)]))
            | maybe(chance / 3, baulk_at=rng.choice([2, [3, 1, 4]]))
            | maybe(chance / 2, target_wait=rng.randint(0, 2))
        )

    def rules():
        return {
            "preemption": rng.choice(["none", "resume", "restart"]),
            "shift_end": rng.choice(["finish", "overtime", "interrupt"]),
        }

    names, teams, stations = rng.sample("abcde", rng.randint(1, 5)), {"x": rules(), "y": rules()}, []
    for name in names:
        team, servers = rng.choice("xy"), rng.randint(1, 3)
        breaking = {"servers": servers, "uptime": times(8), "repair": times(4)}
        own = rng.choice(
            [{"pool": team} | teams[team]] * 3
            + [{"servers": servers} | rules(), breaking, {"servers": "unlimited"}]
        )
        room = maybe(0.5, capacity=rng.randint(1, 4), when_full=rng.choice(["lose", "block", "block"]))
        stations.append(
            {"station": name, "service": times(6)} | own | room | by_class(0.5) | maybe(0.2, initial_jobs=3)
        )
    pools = [
        {"pool": team, "servers": rng.randint(0, 2)} | period()
        for team in teams
        for _ in range(rng.randint(1, 4))
    ]

    kinds, arrivals = rng.sample(["default", "red", "blue"], rng.randint(1, 3)), []
    for kind in kinds * 2:
        station = rng.choice(stations)
        row = rng.choice(
            [
                {"interarrival": times(8)} | period(),
                {"time": rng.randint(0, 20) / 2} | maybe(0.7, every=rng.randint(2, 9)),
            ]
            + [{"rate": 0.5} | period()] * by_chance
        ) | maybe(0.4, batch=rng.choice([2, [1, 0, 3]]))
        if station.get("servers") != "unlimited" and rng.random() < 0.12:
            row = {"rate": "unlimited"}
        arrivals.append({"station": station["station"], "class": kind} | row | maybe(0.2, service=times(6)))
    classes = [
        {"class": kind} | place | by_class(0.8) | maybe(0.3, service=times(6))
        for kind in kinds
        for place in ({}, {"station": rng.choice(names)})
    ]
    routes = [
        {"source": name, "target": target, "probability": share}
        | whose
        | maybe(0.3, becomes=rng.choice(kinds))
        for name in names
        for whose in [{}, {"class": rng.choice(kinds)}][: rng.randint(1, 2)]
        for target, share in zip(
            rng.sample(names, len(names)), rng.choice([[1], [0.5, 0.25], [0.5, 0.5], [0], []]), strict=False
        )
    ]
    return {"stations": stations, "classes": classes, "arrivals": arrivals, "pools": pools, "routes": routes}


def further_tables(seed, by_chance=False):
    """`random_tables` with skills, loads, holding and the other further rules mixed in."""
    tables, rng = random_tables(seed, by_chance), random.Random(-seed)
    for add in (_skills, _unlimited_shifts, _loads, _holding, _detours, _choices, _steps):
        if rng.random() < 0.6:
            add(tables, rng)
    return tables


def _skills(tables, rng):
    rules = {"preemption": "none", "shift_end": rng.choice(["finish", "overtime", "interrupt"])}
    tables["pools"].append({"pool": "z", "servers": 1})
    for station in tables["stations"]:
        if "pool" in station:
            station |= rules | {"pool": "; ".join(rng.sample("xyz", rng.randint(1, 3)))}


def _unlimited_shifts(tables, rng):
    if not any(row.get("rate") == "unlimited" for row in tables["arrivals"]):
        for begin in rng.sample(range(8), 2):
            period = {"from": begin, "until": begin + 2, "every": 11}
            tables["pools"].append({"pool": rng.choice("xy"), "servers": "unlimited"} | period)


def _loads(tables, rng):
    for station in tables["stations"]:
        if station.get("preemption", "none") == "none" and "uptime" not in station and rng.random() < 0.7:
            least = rng.randint(1, min(3, station.get("capacity", 3)))
            station |= {"load_min": least, "load_max": max(2, least + rng.randint(0, 2))}
            station |= rng.choice([{}, {"load_wait": rng.randint(0, 6) / 2}])


def _holding(tables, rng):
    stations = tables["stations"]
    tables["pools"] += [{"pool": name, "servers": rng.randint(1, 4)} for name in ("room", "cart")]
    tables["pools"].append({"pool": "room", "servers": 2, "from": 3, "until": 7, "every": 9})
    rules = {(row["preemption"], row["shift_end"]) for row in stations if "x" in row.get("pool", "")}
    pools = ["room", "room", "cart"]
    if rules == {("none", "finish")}:
        pools += ["x"] * 3
    for station in stations:
        if rng.random() < 0.6:
            station["holds"] = rng.choice(pools)
    # If too few units keep a load from filling, a supply of jobs with no patience never ends its instant.
    supplied = {row["station"] for row in tables["arrivals"] if row.get("rate") == "unlimited"}
    for station in stations:
        if station["station"] in supplied and station.get("load_min", 1) > 1:
            station.pop("holds", None)


def _detours(tables, rng):
    names, kinds = [row["station"] for row in tables["stations"]], _kinds(tables)
    for source in rng.sample(names, rng.randint(1, len(names))):
        for when in rng.sample(["lost", "baulked", "abandoned"], 2):
            whose = rng.choice([{}, {}, {"class": rng.choice(kinds)}])
            shares = rng.choice([[1], [1], [0.5, 0.25]])
            for target, share in zip(rng.sample(names, len(names)), shares, strict=False):
                row = {"source": source, "target": target, "probability": share, "when": when}
                tables["routes"].append(row | whose | rng.choice([{}, {"becomes": rng.choice(kinds)}]))


def _choices(tables, rng):
    station = rng.choice(tables["stations"])
    station["choose"] = "shortest"
    for row in tables["routes"]:
        if row["source"] == station["station"] and "when" not in row and row["probability"]:
            del row["probability"]


def _steps(tables, rng):
    names, kinds = [row["station"] for row in tables["stations"]], _kinds(tables)
    for job in "ABC":
        start = {"time": rng.randint(0, 12) / 2} | rng.choice([{}, {"every": 7}, {"every": 9, "batch": 2}])
        tables["arrivals"].append(
            {"job": job, "station": rng.choice(names), "class": rng.choice(kinds)} | start
        )
    for _ in range(7):
        step = {"job": rng.choice("ABC"), "station": rng.choice(names)}
        step |= rng.choice([{}, {"service": rng.randint(0, 4) / 2}, {"service": [1, 0.5]}])
        tables["arrivals"].append(step | rng.choice([{}, {"class": rng.choice(kinds)}]))


def _kinds(tables):
    return sorted({row["class"] for row in tables["classes"]})
