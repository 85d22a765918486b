"""Four textbook models in plain SimPy. Each seeds itself, and returns the same figures wherever it runs."""

import random

import numpy as np
import simpy


def line(seed, duration):
    """Ten M/M/1 stations in a row."""

    def job():
        arrived = env.now
        for station in stations:
            with station.request() as turn:
                yield turn
                yield env.timeout(chance.expovariate(1))
        stays.append(env.now - arrived)

    def arrivals():
        while True:
            yield env.timeout(chance.expovariate(0.8))
            env.process(job())

    env, chance, stays = simpy.Environment(), random.Random(seed), []
    stations = [simpy.Resource(env) for _ in range(10)]
    env.process(arrivals())
    env.run(duration)
    return {"stay": sum(stays) / len(stays)}


def call_centre(seed, duration):
    """Callers who hang up when their patience runs out."""

    def caller():
        with agents.request() as turn:
            outcome = yield turn | env.timeout(chance.expovariate(1 / 2))
            if turn in outcome:
                yield env.timeout(chance.expovariate(1 / 4))
                counts["served"] += 1
            else:
                counts["lost"] += 1

    def arrivals():
        while True:
            yield env.timeout(chance.expovariate(5))
            env.process(caller())

    env, chance, counts = simpy.Environment(), random.Random(seed), {"served": 0, "lost": 0}
    agents = simpy.Resource(env, 20)
    env.process(arrivals())
    env.run(duration)
    return counts


def workshop(seed, duration):
    """Machines that break down, fed from a store, with one mechanic who has other work too."""

    def work():
        while True:
            yield blanks.get()
            left = chance.uniform(0.6, 1.4)
            while left > 0:
                began = env.now
                try:
                    yield env.timeout(left)
                    left = 0
                except simpy.Interrupt:
                    left -= env.now - began
                    with mechanic.request(priority=1) as turn:
                        yield turn
                        yield env.timeout(2)
            counts["parts"] += 1

    def wear(machine):
        while True:
            yield env.timeout(chance.expovariate(1 / 40))
            if isinstance(machine.target, simpy.Timeout):
                with_mechanic = any(user.proc is machine for user in mechanic.users)
                if not with_mechanic:
                    machine.interrupt()

    def supply():
        while True:
            yield blanks.put("blank")

    def chores():
        while True:
            with mechanic.request(priority=2) as turn:
                try:
                    yield turn
                    yield env.timeout(3)
                    counts["chores"] += 1
                except simpy.Interrupt:
                    pass

    env, chance, counts = simpy.Environment(), random.Random(seed), {"parts": 0, "chores": 0}
    blanks, mechanic = simpy.Store(env, 20), simpy.PreemptiveResource(env)
    env.process(supply())
    env.process(chores())
    for _ in range(10):
        env.process(wear(env.process(work())))
    env.run(duration)
    return counts


def clinic(seed, duration):
    """Patients who register, and see a doctor in order of urgency; with NumPy's draws."""

    def patient():
        arrived = env.now
        urgency = rng.choice([1, 2, 3], p=[0.1, 0.3, 0.6])
        with desk.request() as turn:
            yield turn
            yield env.timeout(rng.triangular(0.5, 1, 3))
        with doctors.request(priority=urgency) as turn:
            yield turn
            yield env.timeout(rng.lognormal(1.5, 0.5))
        stays.append(env.now - arrived)

    def arrivals():
        while True:
            yield env.timeout(rng.exponential(1))
            env.process(patient())

    env, rng, stays = simpy.Environment(), np.random.default_rng(seed), []
    desk, doctors = simpy.Resource(env, 2), simpy.PriorityResource(env, 6)
    env.process(arrivals())
    env.run(duration)
    return {"stay": sum(stays) / len(stays)}


DURATIONS = {line: 10_000, call_centre: 10_000, workshop: 10_000, clinic: 25_000}
