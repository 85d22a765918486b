"""The call centre and the production line of `examples/`, as users of SimPy and of Ciw would write them.

Each function returns the number of visits, and the figures by which it is held against disco.
"""

import math
import random

import ciw
import simpy

DAY, CLOSING = 750, 720
CALLS = {
    "sales": ([120, 480, 720], [0.5, 1.0, 0.7]),
    "support": ([120, 240, 360, 480, 720], [1.2, 2.2, 2.6, 2.0, 1.3]),
}
SHIFTS = [(11, 0, 360), (7, 120, 480), (11, 360, 750)]
TALKS = {"sales": (4, 2), "support": (6, 4)}
PATIENCE = {"sales": 1.5, "support": 3}


def lognormal(mean, sd):
    variance = math.log1p((sd / mean) ** 2)
    return math.log(mean) - variance / 2, math.sqrt(variance)


def simpy_call_centre(days):
    """Agents who are off duty are stood in for by requests that outrank every call."""
    environment, chance = simpy.Environment(), random.Random(1)
    staff = sum(size for size, _, _ in SHIFTS)
    agents, specialists = simpy.PriorityResource(environment, staff), simpy.Resource(environment, 4)
    talks = {kind: lognormal(*moments) for kind, moments in TALKS.items()}
    waits, abandoned = [], []

    def call(kind, priority):
        arrived = environment.now
        with agents.request(priority) as request:
            if not request.triggered:
                yield request | environment.timeout(chance.expovariate(1 / PATIENCE[kind]))
            if not request.triggered:
                abandoned.append(kind)
                return
            waits.append(environment.now - arrived)
            yield environment.timeout(chance.lognormvariate(*talks[kind]))
        if kind == "support" and chance.random() < 0.12:
            arrived = environment.now
            with specialists.request() as request:
                if not request.triggered:
                    yield request | environment.timeout(chance.expovariate(1 / 10))
                if not request.triggered:
                    abandoned.append(kind)
                    return
                waits.append(environment.now - arrived)
                yield environment.timeout(chance.gammavariate((9 / 5) ** 2, 25 / 9))

    def callers(kind, priority):
        for day in range(days):
            for end, rate in zip(*CALLS[kind], strict=True):
                while (gap := chance.expovariate(rate)) < (left := day * DAY + end - environment.now):
                    yield environment.timeout(gap)
                    environment.process(call(kind, priority))
                yield environment.timeout(left)
            yield environment.timeout(DAY - CLOSING)

    def agent(begin, end):
        for day in range(days):
            if begin > 0 or end < DAY:
                with agents.request(0) as away:
                    yield away
                    yield environment.timeout(max(day * DAY + begin - environment.now, 0))
            yield environment.timeout(day * DAY + end - environment.now)
        yield agents.request(0)

    for priority, kind in enumerate(CALLS, 1):
        environment.process(callers(kind, priority))
    for size, begin, end in SHIFTS:
        for _ in range(size):
            environment.process(agent(begin, end))
    environment.run(days * DAY)
    visits = len(waits) + len(abandoned)
    return visits, {"wait": sum(waits) / len(waits), "abandon_share": len(abandoned) / visits}


def ciw_call_centre(days):
    """Ciw replaces the whole team at each change of its size."""
    dists = ciw.dists
    ciw.seed(1)
    specialist = dists.Gamma((9 / 5) ** 2, 25 / 9)
    network = ciw.create_network(
        arrival_distributions={
            kind: [dists.PoissonIntervals([*rates, 0], [*ends, DAY], days * DAY), None]
            for kind, (ends, rates) in CALLS.items()
        },
        service_distributions={
            kind: [dists.Lognormal(*lognormal(*TALKS[kind])), specialist] for kind in CALLS
        },
        reneging_time_distributions={
            kind: [dists.Exponential(1 / PATIENCE[kind]), dists.Exponential(1 / 10)] for kind in CALLS
        },
        routing={"sales": [[0.0, 0.0], [0.0, 0.0]], "support": [[0.0, 0.12], [0.0, 0.0]]},
        priority_classes={"sales": 0, "support": 1},
        number_of_servers=[ciw.Schedule([11, 18, 18, 11], [120, 360, 480, DAY]), 4],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(days * DAY)
    records = simulation.get_all_records()
    waits = [record.waiting_time for record in records if record.record_type == "service"]
    return len(records), {"wait": sum(waits) / len(waits), "abandon_share": 1 - len(waits) / len(records)}


# Each station's machines, capacity and service; and its mean uptime, and the mean and sd of a repair.
LINE = [
    (1, 1, ("uniform", 0.7, 0.9), (240, 10, 5)),
    (1, 4, ("uniform", 0.85, 0.85), (180, 8, 4)),
    (2, 6, ("triangular", 1.5, 2.4, 1.8), (120, 20, 10)),
    (1, 3, ("normalvariate", 0.9, 0.1), (150, 15, 8)),
    (1, 4, ("gammavariate", (0.7 / 0.3) ** 2, 0.09 / 0.7), None),
    (1, 3, ("expovariate", 1 / 8), None),
]
INSPECT, REWORK = 4, 5


def work_and_repairs(chance, service, breakdowns):
    """One machine's times for job after job. Repairs lengthen a job, so that no interrupt is needed."""
    draw, arguments = getattr(chance, service[0]), service[1:]
    if not breakdowns:
        while True:
            yield draw(*arguments)
    rate, repair = 1 / breakdowns[0], lognormal(*breakdowns[1:])
    uptime = chance.expovariate(rate)
    while True:
        time = draw(*arguments)
        uptime -= time
        while uptime < 0:
            time += chance.lognormvariate(*repair)
            uptime += chance.expovariate(rate)
        yield time


def simpy_line(duration, seed=1):
    """A process for each machine, and a store for each buffer."""
    environment, chance = simpy.Environment(), random.Random(seed)
    buffers = [simpy.Store(environment, max(capacity - machines, 1)) for machines, capacity, _, _ in LINE]
    visits, blocked, stays = [0] * len(LINE), [0.0] * len(LINE), []

    def machine(number, times):
        for time in times:
            entered = (yield buffers[number].get()) if number else environment.now
            yield environment.timeout(time)
            visits[number] += 1
            if number < INSPECT or (number == INSPECT and chance.random() < 0.05):
                ended = environment.now
                yield buffers[number + 1].put(entered)
                blocked[number] += environment.now - ended
            else:
                stays.append(environment.now - entered)

    for number, (machines, _, service, breakdowns) in enumerate(LINE):
        for _ in range(machines):
            environment.process(machine(number, work_and_repairs(chance, service, breakdowns)))
    environment.run(duration)
    return sum(visits), {"output": len(stays) / duration, "time_in_system": sum(stays) / len(stays)}


class _WithRepairs(ciw.dists.Distribution):
    def __init__(self, service, breakdowns):
        self._arguments, self._times = (service, breakdowns), None

    def sample(self, t=None, ind=None):
        self._times = self._times or work_and_repairs(random, *self._arguments)
        return next(self._times)


def ciw_line(duration):
    """Ciw has no breakdowns or unlimited supply, so repairs are part of a service, and pallets go round."""
    ciw.seed(1)
    routing = [[0.0] * len(LINE) for _ in LINE]
    for number in range(INSPECT):
        routing[number][number + 1] = 1.0
    routing[INSPECT][0], routing[INSPECT][REWORK], routing[REWORK][0] = 0.95, 0.05, 1.0
    pallets = sum(capacity for _, capacity, _, _ in LINE)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Sequential([1e-9, math.inf]), *[None] * (len(LINE) - 1)],
        batching_distributions=[ciw.dists.Deterministic(pallets)] * len(LINE),
        service_distributions=[_WithRepairs(service, breakdowns) for _, _, service, breakdowns in LINE],
        number_of_servers=[machines for machines, _, _, _ in LINE],
        queue_capacities=[math.inf, *(capacity - machines for machines, capacity, _, _ in LINE[1:])],
        routing=routing,
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(duration)
    records = simulation.get_all_records()
    return len(records), {"output": sum(record.destination == 1 for record in records) / duration}
