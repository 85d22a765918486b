"""The queueing model against Ciw's traces, exact values, and a SimPy model of the treatment centre."""

import json
import math
import random
import re
from collections import defaultdict

import numpy as np
import pandas as pd
import pytest
import simpy
from scipy import stats

from disco_core import TestRun
from disco_core.model.loading import load_model
from disco_core.scenario import read_scenario
from tests.support.chains import by_stage
from tests.support.queues import MODEL, rows_of, traced
from tests.support.services import ROOT, SHARED, shared


def cases(kind):
    return sorted(path.name for path in (SHARED / "queues" / kind).glob("*")) or ["absent"]


def journeys(visits):
    by_job = defaultdict(list)
    for job, kind, station, *epochs, outcome, _ in visits:
        by_job[job].append(
            ((kind, station, outcome), [math.inf if each is None else each for each in epochs])
        )
    return sorted(
        by_job.values(), key=lambda steps: [(np.round(times, 5).tolist(), names) for names, times in steps]
    )


@pytest.mark.parametrize("name", cases("traces"))
def test_each_journey_is_ciws(name):
    folder = shared(f"queues/traces/{name}")
    found, expected = (
        journeys(traced(folder, 1000)[1]),
        journeys(rows_of(pd.read_csv(folder / "expected.csv"))),
    )
    assert [[names for names, _ in steps] for steps in found] == [
        [names for names, _ in steps] for steps in expected
    ]
    found, expected = ([times for steps in each for _, times in steps] for each in (found, expected))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6)


def half_width(values):
    return stats.sem(values) * stats.t.ppf(0.975, len(values) - 1)


def as_gamma(cell):
    """A case's value may be for a normal so wide that it is refused. Cobham's formula needs two moments."""
    mean, sd = map(float, cell.groups())
    law = stats.truncnorm(-mean / sd, np.inf, mean, sd)
    return f"gamma(mean={law.mean()}, sd={law.std()})"


@pytest.mark.parametrize("name", cases("exact"))
def test_exact_values_are_covered(name, tmp_path):
    folder = tmp_path
    for file in shared(f"queues/exact/{name}").iterdir():
        text = re.sub(r"\bnormal\(mean=([\d.]+), sd=([\d.]+)\)", as_gamma, file.read_text())
        (folder / file.name).write_text(text)
    case, scenario = (
        json.loads((folder / "expected.json").read_text()),
        read_scenario(load_model(MODEL), folder),
    )
    runs = [
        TestRun(
            MODEL, scenario, case["params"], duration=case["duration"], warmup=case["warmup"], repno=repno
        ).finish()
        for repno in range(case["replications"])
    ]
    for key, exact in {None: case["metrics"], **case.get("keys", {})}.items():
        for metric, value in exact.items():
            found = [by_stage(run.metrics[metric])[key] if key else run.metrics[metric].value for run in runs]
            allowed = 2 * half_width(found) + (0.01 if ".p" in metric else 1e-9) * value
            assert abs(np.mean(found) - value) <= allowed, (key, metric)
            assert half_width(found) <= 0.03 * value


# Patients an hour from 6:00, and each place's rooms, as in pythonhealthdatascience/stars-treat-sim.
HOURLY = np.array([71, 84, 265, 313, 444, 788, 942, 542, 494, 361, 348, 866, 541, 345, 159, 122, 66, 63]) / 30
ROOMS = {
    "triage": 1,
    "registration": 1,
    "examination": 3,
    "minor treatment": 1,
    "stabilisation": 2,
    "trauma treatment": 1,
}
DAY = 19 * 60


def simpy_treatment_centre(seed):
    """One day's mean wait and utilisation at each place."""
    environment, chance = simpy.Environment(), random.Random(seed)
    rooms = {name: simpy.Resource(environment, count) for name, count in ROOMS.items()}
    waits, busy = defaultdict(list), defaultdict(float)

    def lognormal(mean, variance):
        sigma_squared = math.log(1 + variance / mean**2)
        return chance.lognormvariate(math.log(mean) - sigma_squared / 2, math.sqrt(sigma_squared))

    def stay(place, minutes):
        came = environment.now
        with rooms[place].request() as room:
            yield room
            waits[place].append(environment.now - came)
            busy[place] += min(minutes, DAY - environment.now)
            yield environment.timeout(minutes)

    def patient():
        yield from stay("triage", chance.expovariate(1 / 3))
        if chance.random() < 0.12:
            yield from stay("stabilisation", chance.expovariate(1 / 90))
            yield from stay("trauma treatment", lognormal(30, 4))
            return
        yield from stay("registration", lognormal(5, 2))
        yield from stay("examination", chance.gauss(16, math.sqrt(3)))
        if chance.random() < 0.6:
            yield from stay("minor treatment", lognormal(13.3, 2))

    def door():
        """By thinning, which the model does not use."""
        while True:
            yield environment.timeout(chance.expovariate(HOURLY.max() / 60))
            if (hour := int(environment.now // 60)) < len(HOURLY) and chance.random() < HOURLY[
                hour
            ] / HOURLY.max():
                environment.process(patient())

    environment.process(door())
    environment.run(DAY)
    return {
        "wait": {place: np.mean(waits[place]) for place in ROOMS},
        "utilisation": {place: busy[place] / (DAY * count) for place, count in ROOMS.items()},
    }


@pytest.mark.parametrize("days", [40, pytest.param(2000, marks=pytest.mark.slow)])
def test_the_treatment_centre_agrees_with_simpy(days):
    scenario = read_scenario(load_model(MODEL), ROOT / "examples/treatment-centre/scenario")
    ours = [TestRun(MODEL, scenario, duration=DAY, repno=day).finish().metrics for day in range(days)]
    theirs = [simpy_treatment_centre(day) for day in range(days)]
    for metric in ("wait", "utilisation"):
        for place in ROOMS:
            key = "trauma rooms" if (metric, place) == ("utilisation", "stabilisation") else place
            one, other = (
                [by_stage(day[metric])[key] for day in ours],
                [day[metric][place] for day in theirs],
            )
            assert abs(np.mean(one) - np.mean(other)) <= half_width(one) + half_width(other), (metric, place)
