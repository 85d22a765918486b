"""What is measured of a model that measures nothing, against theory and against the model's own records."""

import gc
import math

import numpy as np
import pandas as pd
import pytest
import simpy as original
import simpy.util

from disco_core import ModelError
from disco_core import simpy as kernel
from disco_core.experiment import Listener
from disco_core.simpy.monitors.followed import Monitoring
from disco_core.simpy.monitors.observer import Observer
from disco_core.simpy.native.kernel import current_observer, forget_companions
from disco_core.simpy.probing import probed
from tests.support.simpy_programs import Program

BANK = """
import random
import simpy

def bank(clerks=3, rate=2.0, until=4000):
    def customer():
        with counter.request() as turn:
            yield turn
            yield env.timeout(random.expovariate(1))

    def door():
        while True:
            yield env.timeout(random.expovariate(rate))
            env.process(customer())

    env = simpy.Environment()
    counter = simpy.Resource(env, clerks)
    env.process(door())
    env.run(until)
"""


def measure(function, *arguments, **asked):
    observer = Observer(Monitoring(**asked))
    token = current_observer.set(observer)
    try:
        function(*arguments)
        return observer.close()
    finally:
        current_observer.reset(token)
        forget_companions()


def values(measured, metric):
    course = measured.courses[metric]
    with np.errstate(invalid="ignore"):
        return dict(zip(course.keys, course.by_key[0] / course.by_key[1], strict=True))


@pytest.fixture(params=["kernel", "original"])
def simpy(request):
    with probed(original):
        yield {"kernel": kernel, "original": original}[request.param]


def erlang_c_wait(servers, load):
    busy = load**servers / math.factorial(servers) / (1 - load / servers)
    waits = busy / (busy + sum(load**count / math.factorial(count) for count in range(servers)))
    return waits / (servers - load)


def test_a_model_that_returns_nothing_agrees_with_erlang_c_and_littles_law(simulate, cell):
    results = simulate(cell(BANK).bank, replications=30, warmup=100, percentiles={"resource_wait": [90]})
    rows = results.summary().set_index("metric")
    wait = erlang_c_wait(3, 2.0)
    expected = {"resource_wait": wait, "resource_queue": 2 * wait, "resource_utilisation": 2 / 3}
    expected["resource_wait.p90"] = math.log(10 * wait)  # P(W > t) = C exp(-t), and C is the mean here.
    for metric, value in expected.items():
        assert abs(rows["mean"][metric] - value) < 1.5 * rows["half_width"][metric] < 0.1 * value
    own = results.by_replication()
    np.testing.assert_allclose(own["resource_queue"], 2 * own["resource_wait"], rtol=0.05)
    assert set(results.by_vertex()["key"]) == {"counter"}
    curves = results.over_time().groupby("metric")
    assert curves["time"].max().to_dict() == dict.fromkeys(list(expected)[:3], 4000)
    assert curves["mean"].mean()["resource_utilisation"] == pytest.approx(2 / 3, rel=0.02)
    assert results.warnings == []
    page = results.latest_report.read_text()
    assert "<figcaption>Queue for resources" in page and ">counter</td>" in page


def test_warm_up_advice_precision_expect_and_optimize_need_nothing_returned(simulate, cell, shared_home):
    from disco_core import optimize

    bank = cell(BANK).bank
    slow_to_fill = simulate(bank, params={"clerks": 1, "rate": 0.95, "until": 600}, replications=60)
    assert any("MSER-5 suggests warmup" in warning for warning in slow_to_fill.warnings)
    asked = {"precision": {"resource_utilisation": "1%"}, "expect": {"resource_wait": {"max": 0.2}}}
    results = simulate(bank, warmup="none", **asked)
    assert results.precise and [each.met for each in results.expectations] == [False]
    goal = {"minimize": "resource_wait", "vary": {"clerks": [3, 4]}}
    optimum = optimize(bank, params={"until": 300}, warmup=10, home=shared_home, **goal)
    assert optimum.best == {"clerks": 4}


def test_each_figure_of_a_story_is_as_by_hand(simpy):
    def story():
        def visit(at, patience, stay):
            yield env.timeout(at)
            with desk.request() as turn:
                if turn in (yield turn | env.timeout(patience)):
                    yield env.timeout(stay)
                    yield shelf.put("file")
                    yield tank.get(4)

        def manage():
            yield env.timeout(8)
            desk._capacity = 3
            shelf.items.clear()

        env = simpy.Environment(100)
        desk, shelf, tank = simpy.Resource(env), simpy.Store(env), simpy.Container(env, 10, 10)
        for visitor in [(0, 9, 4), (1, 9, 2), (2, 1, 9), (9, 9, 9)]:
            env.process(visit(*visitor))
        env.process(manage())
        env.run(110)

    measured = measure(story, warmup=2, has_visits=True)
    assert values(measured, "resource_utilisation") == {"desk": (4 + 1) / (6 + 2 * 3)}
    assert values(measured, "resource_queue") == {"desk": (2 + 1) / 8}
    assert values(measured, "resource_wait") == {"desk": (3 + 0) / 2}
    assert values(measured, "store_items") == {"shelf": (2 + 2 * 2) / 8}
    assert values(measured, "container_level") == {"tank": (2 * 10 + 2 * 6 + 4 * 2) / 8}
    queue = measured.courses["resource_queue"].by_span
    np.testing.assert_allclose(queue[0] / queue[1], np.repeat([0, 1, 2, 1, 0, 0, 0, 0, 0, 0], 10), atol=1e-9)
    visits = pd.DataFrame(measured.visits).fillna(-1)
    assert visits.drop(columns=["class", "station"]).to_numpy().tolist() == [
        [0, 0, 0, 4, 4, "served"],
        [1, 1, 4, 6, 6, "served"],
        [2, 2, -1, -1, 3, "abandoned"],
        [3, 9, 9, -1, -1, "unfinished"],
    ]
    assert set(zip(visits["class"], visits["station"], strict=True)) == {("visit", "desk")}


def test_random_programs_measure_the_same_bits_on_either_kernel():
    def outcome(simpy, seed):
        measured = measure(lambda: Program(simpy, seed).run(), warmup=1, has_visits=True, keeps_waits=True)
        with np.printoptions(floatmode="unique", threshold=10**6):
            parts = [
                (each.keys, each.by_key.tolist(), each.by_span.tobytes())
                for each in measured.courses.values()
            ]
            return repr((parts, measured.waits, measured.visits))

    gc.disable()
    try:
        with probed(original):
            for seed in range(120):
                assert outcome(kernel, seed) == outcome(original, seed), f"seed {seed}"
                gc.collect(0)
    finally:
        gc.enable()
    assert "_now" not in vars(original.Environment)


def test_resources_are_named_after_what_holds_them(simpy):
    class Ward:
        def __init__(self, env):
            self.beds = simpy.Resource(env)

    class Lift(simpy.Resource):
        def __init__(self, env):
            super().__init__(env, 2)

    def made(env):
        resource = simpy.Resource(env)
        return resource

    def visitor(env):
        yield env.timeout(1)
        locker = simpy.Resource(env)
        yield locker.request() & env.timeout(9)

    def setup(env):
        pump = simpy.Resource(env)
        yield pump.request() & env.timeout(9)

    def hospital():
        env = simpy.Environment()
        nurse = simpy.Resource(env)
        staff = {"day": nurse, "night": simpy.Resource(env)}
        stations = [simpy.Resource(env) for _ in range(2)]
        for station in stations:
            station.request()
        east, wards, lift, porter = Ward(env), [Ward(env)], Lift(env), made(env)
        ports = [[simpy.Resource(env) for _ in range(50)] for _ in range(50)]
        env.gate = simpy.Resource(env)
        env.process(setup(env))
        for _ in range(3):
            env.process(visitor(env))
        env.run(2)
        return staff, east, wards, lift, porter, ports

    utilisation = values(measure(hospital), "resource_utilisation")
    names = "nurse staff[night] stations[0] stations[1] east.beds wards[0].beds lift porter ports[*][*] gate"
    assert sorted(utilisation) == sorted([*names.split(), "pump", "locker"])
    assert utilisation["stations[1]"] == utilisation["locker"] == 1


def test_a_curve_keeps_its_shape_however_long_the_run():
    def filling(until):
        def pour():
            for time in (until * 1e-7, until * 1e-3, until / 2):
                yield env.timeout(time - env.now)
            tank.put(5)

        env = kernel.Environment()
        tank = kernel.Container(env)
        env.process(pour())
        env.run(until)

    for until in (0.02, 5, 1000, 3e7):
        area, time = measure(filling, until).courses["container_level"].by_span
        np.testing.assert_allclose(area / time, np.repeat([0, 5], 50), atol=1e-9)


def test_monitors_can_be_off_or_record_visits_and_never_displace_what_is_returned(simulate, cell):
    bank, short = cell(BANK).bank, {"until": 50}
    with pytest.raises(ModelError, match="must return a dict"):
        simulate(bank, params=short, monitor=False)
    results = simulate(bank, params=short, monitor="visits")
    visits = results.table("visits").dropna(subset="start")
    mean = results.summary().set_index("metric")["mean"]
    assert (visits["start"] - visits["arrival"]).mean() == pytest.approx(mean["resource_wait"])
    assert mean.equals(simulate(bank, params=short).summary().set_index("metric")["mean"])
    own = simulate(lambda: bank(until=50) or {"resource_wait": -1}).summary().set_index("metric")["mean"]
    assert own["resource_wait"] == -1 and own["resource_queue"] > 0


def test_the_clock_reaches_the_listener(simulate, cell):
    class Heard(Listener):
        def progress(self, repid, progress):
            heard.append(progress)

    heard = []
    main = cell(BANK + "def slow():\n    bank(until=4e5)")
    simulate(main.slow, replications=1, listener=Heard())
    clocks = [each.clock for each in heard if each.clock]
    assert len(clocks) > 1 and clocks == sorted(clocks) and heard[0].end == 4e5


def test_a_series_over_time_is_a_level_with_a_curve(simulate):
    def tank():
        days = pd.RangeIndex(5, name="time")
        changes = pd.Series([4, 8, 2], pd.Index([1, 2, 4.5], name="time"))
        return {"level": pd.Series([100, 90, 80, 70, 60], days), "queue": changes}

    results = simulate(tank)
    assert results.summary()["mean"].tolist() == pytest.approx([80, (4 + 8 * 2.5) / 3.5])
    curve = results.over_time().query("metric == 'level'")
    np.testing.assert_allclose(curve["mean"], 100 - 10 * np.floor(curve["start"]))
    later = simulate(tank, warmup=2, duration=10).summary()["mean"].tolist()
    assert later == pytest.approx([(80 + 70 + 6 * 60) / 8, (8 * 2.5 + 2 * 5.5) / 8])


def test_a_param_may_be_called_scenario(simulate):
    class Scenario:
        def __init__(self, beds):
            self.beds = beds

    def run(scenario):
        return {"beds": getattr(scenario, "beds", None) or len(scenario)}

    def means(**options):
        return simulate(run, **options).summary()["mean"].tolist()

    assert means(params={"scenario": Scenario(3)}) == [3]
    assert means(sweep={"scenario": [Scenario(3), "busy"]}) == [3, 4]
    assert means(variants={"a": {"scenario": Scenario(5)}, "b": {"scenario": {"x": [1]}}}) == [5, 1]
