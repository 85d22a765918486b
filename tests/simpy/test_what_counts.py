"""Which environments and resources the monitors count, and for how long. Each figure is worked by hand."""

import gc
import math

import numpy as np
import pytest

from tests.simpy.test_monitors import measure, simpy, values  # noqa: F401

# ruff: noqa: F811


def use(env, resource, stay, after=0):
    yield env.timeout(after)
    with resource.request() as turn:
        yield turn
        yield env.timeout(stay)


def idle(env):
    while True:
        yield env.timeout(1)


def curve(measured, metric):
    top, bottom = measured.courses[metric].by_span
    return top / np.where(bottom > 0, bottom, np.nan)


def queue_of_one(simpy, until):
    """Of two who come at 0, the second waits all the time."""
    env = simpy.Environment()
    desk = simpy.Resource(env)
    for _ in range(2):
        env.process(use(env, desk, 1000))
    env.run(until)


@pytest.mark.parametrize("when", ["in a process at 0", "in a process", "in a callback", "between runs"])
def test_a_side_calculation_changes_no_figure(simpy, when):
    def model(looks_ahead):
        def look(*_):
            if looks_ahead:
                queue_of_one(simpy, 500)

        def plan(delay):
            yield env.timeout(delay)
            look()

        env = simpy.Environment()
        desk, tank = simpy.Resource(env), simpy.Container(env, init=7)
        for _ in range(2):
            env.process(use(env, desk, 4))
        if when == "in a callback":
            env.timeout(3).callbacks.append(look)
        elif when == "between runs":
            env.run(3)
            look()
        else:
            env.process(plan({"in a process at 0": 0, "in a process": 3}[when]))
        env.run(10)
        return tank

    measured, alone = measure(model, True, has_visits=True), measure(model, False, has_visits=True)
    assert values(measured, "resource_queue") == {"desk": 0.4}
    assert values(measured, "resource_utilisation") == {"desk": 0.8}
    assert values(measured, "container_level") == {"tank": 7}
    assert len(measured.visits["job"]) == 2
    np.testing.assert_array_equal(curve(measured, "resource_queue"), curve(alone, "resource_queue"))


def test_an_environment_inside_one_with_no_resource_is_the_system(simpy):
    def model():
        def days():
            for _ in range(3):
                queue_of_one(simpy, 10)
                yield calendar.timeout(100)

        calendar = simpy.Environment()
        calendar.run(calendar.process(days()))

    assert values(measure(model), "resource_queue") == {"desk": 1}


def test_each_level_is_over_the_time_of_its_own_environments(simpy):
    def model():
        queue_of_one(simpy, 10)
        queue_of_one(simpy, 5)
        env = simpy.Environment()
        till, tank = simpy.Resource(env), simpy.Container(env, init=3)
        for _ in range(3):
            env.process(use(env, till, 1000))
        env.run(20)
        return tank

    measured = measure(model)
    assert values(measured, "resource_queue") == {"desk": 1, "till": 2}
    assert values(measured, "container_level") == {"tank": 3}
    np.testing.assert_allclose(curve(measured, "resource_queue"), np.repeat([3, 2], 50))
    np.testing.assert_allclose(curve(measured, "container_level"), 3)


def test_environments_that_take_turns_are_both_measured(simpy):
    def model():
        one, other = simpy.Environment(), simpy.Environment()
        north, south = simpy.Container(one, init=1), simpy.Container(other, init=2)
        for until in range(1, 5):
            one.run(until)
            other.run(until)
        return north, south

    assert values(measure(model), "container_level") == {"north": 1, "south": 2}


@pytest.fixture(params=[1, 10**9], ids=["collecting always", "collecting never"])
def collector(request):
    """No figure may depend on when Python frees what."""
    thresholds = gc.get_threshold()
    gc.freeze()
    gc.set_threshold(request.param)
    yield
    gc.set_threshold(*thresholds)
    gc.unfreeze()


def test_a_resource_counts_while_a_process_has_it(simpy, collector):
    def model():
        def guest(after):
            yield env.timeout(after)
            locker = simpy.Resource(env)
            flask = simpy.Container(env, init=5)
            flask.put(1)
            yield from use(env, locker, 3)
            yield env.timeout(1)

        def camper():
            tent = simpy.Resource(env)
            yield env.process(use(env, tent, 2))
            del tent
            yield env.timeout(50)

        env = simpy.Environment()
        for process in (guest(10), guest(20), camper(), idle(env)):
            env.process(process)
        env.run(100)

    measured = measure(model)
    assert values(measured, "resource_utilisation") == pytest.approx({"locker": 3 / 4, "tent": 1})
    assert np.isnan(curve(measured, "resource_utilisation")[24:]).all()
    assert curve(measured, "container_level")[24:].tolist() == [0] * 76
    assert values(measure(model, warmup=12), "resource_utilisation")["locker"] == pytest.approx(4 / 6)


@pytest.mark.parametrize("holder", ["attribute", "variable", "dict"])
def test_a_resource_counts_until_it_is_replaced(simpy, collector, holder):
    class Ward:
        def __init__(self, env):
            self.me = self  # Only the collector can free it.
            self.nurses = simpy.Resource(env, 1)

    def model():
        def shifts():
            nonlocal nurses
            yield env.timeout(10)
            if holder == "attribute":
                ward.nurses = simpy.Resource(env, 3)
            elif holder == "variable":
                nurses = simpy.Resource(env, 3)
            else:
                staff["nurses"] = simpy.Resource(env, 3)

        env = simpy.Environment()
        ward, nurses, staff = Ward(env), simpy.Resource(env), {"nurses": simpy.Resource(env)}
        env.process(shifts())
        env.run(20)

    busy, places = measure(model).courses["resource_utilisation"].by_key
    assert (busy.sum(), places.sum()) == (0, 2 * 20 + 10 + 3 * 10)


def test_a_dropped_resources_queue_ends_with_it(simpy, collector):
    def model():
        def stuck():
            yield env.timeout(10)
            gates.append(simpy.Resource(env))
            gates[0].request()
            env.process(use(env, gates[0], 1))
            yield env.timeout(10)
            assert len(gates.pop().queue) == 1

        env, gates = simpy.Environment(), []
        env.process(stuck())
        env.process(idle(env))
        env.run(100)

    measured = measure(model, has_visits=True)
    assert values(measured, "resource_queue") == pytest.approx({"Resource": 10 / 100})
    assert measured.visits["exit"].tolist() == [20, 20]


def test_an_unused_resource_that_is_kept_counts_to_the_end(simpy, collector):
    kept = np.empty(1, object)

    def model():
        def build():
            yield env.timeout(50)
            kept[0] = tank = simpy.Container(env, init=4)
            return tank.level

        env = simpy.Environment()
        env.process(build())
        env.run(100)

    assert list(values(measure(model), "container_level").values()) == [2]


def test_resources_that_only_processes_hold_last_until_the_model_has_finished(simpy, collector):
    class Clinic:
        def __init__(self, env):
            self.desk, self.doctor = simpy.Resource(env), simpy.Resource(env)

    def patient(env, clinic):
        yield from use(env, clinic.desk, 2)
        yield from use(env, clinic.doctor, 8)

    def model():
        env = simpy.Environment()
        env.process(patient(env, Clinic(env)))
        env.run()

    assert values(measure(model), "resource_utilisation") == {"desk": 0.2, "doctor": 0.8}


def test_thousands_of_dropped_resources_give_the_exact_share(simpy):
    def model():
        def guest():
            locker = simpy.Resource(env, 2)
            yield from use(env, locker, 0.3)

        def door():
            while True:
                yield env.timeout(0.7)
                env.process(guest())

        env = simpy.Environment()
        env.process(door())
        env.run(2100.5)

    assert values(measure(model), "resource_utilisation") == pytest.approx({"locker": 0.5}, rel=1e-9)


def test_a_computed_capacity_is_right_or_gives_no_utilisation(simpy):
    class ByTheClock(simpy.Resource):
        @property
        def capacity(self):
            return 1 + (3 <= self._env.now < 4)  # No event falls in that time.

    class ByTheRoster(simpy.Resource):
        @property
        def capacity(self):
            return roster["staff"]

    def model():
        def manage():
            yield env.timeout(5)
            roster["staff"] = 3

        env = simpy.Environment()
        nights, days = ByTheClock(env), ByTheRoster(env)
        for resource in (nights, nights, days):
            env.process(use(env, resource, 100))
        env.process(manage())
        env.run(10)

    roster = {"staff": 1}
    measured = measure(model)
    utilisation = values(measured, "resource_utilisation")
    assert utilisation["days"] == 10 / (5 + 15) and math.isnan(utilisation["nights"])
    np.testing.assert_allclose(curve(measured, "resource_utilisation"), np.repeat([1, 1 / 3], 50))
    assert values(measured, "resource_queue") == {"days": 0, "nights": 1}


def test_a_process_that_another_waits_for_is_a_step_of_its_job(simpy):
    def model():
        def patient():
            yield env.process(use(env, desk, 1))
            yield env.process(use(env, doctor, 1))

        env = simpy.Environment()
        desk, doctor = simpy.Resource(env), simpy.Resource(env)
        env.process(patient())
        env.process(patient())
        env.run()

    visits = measure(model, has_visits=True).visits
    assert sorted(zip(visits["job"], visits["station"], strict=True)) == [
        (job, station) for job in (0, 1) for station in ("desk", "doctor")
    ]
    assert set(visits["class"]) == {"patient"}
