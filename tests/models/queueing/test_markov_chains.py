"""The further rules against exact values: formulas, and Markov chains that are solved here."""

import numpy as np
from scipy import sparse, stats
from scipy.sparse.linalg import spsolve

from disco_core import TestRun
from tests.support.chains import by_stage
from tests.support.queues import MODEL, scenario_of

# With this station every case has all switches on, so one compiled program serves them and other tests.
IDLE = (
    {
        "station": "idle",
        "servers": 1,
        "service": 1,
        "when_full": "block",
        "load_max": 2,
        "choose": "shortest",
    },
)


def steady_state(start, moves):
    """The chance of each state. `moves(state)` yields each rate with the state that it leads to."""
    numbers, states, rates = {start: 0}, [start], []
    for state in states:
        for rate, following in moves(state):
            if following not in numbers:
                numbers[following] = len(states)
                states.append(following)
            rates += [(rate, numbers[following], numbers[state]), (-rate, numbers[state], numbers[state])]
    values, rows, columns = zip(*rates, strict=True)
    balance = sparse.csc_array((values, (rows, columns)))
    chances = np.append(1, spsolve(balance[1:, 1:], -balance[1:, [0]].toarray().ravel()))
    return dict(zip(states, chances / chances.sum(), strict=True))


def mean(chances, figure):
    return sum(chance * figure(*state) for state, chance in chances.items())


def check(expected, stations, **tables):
    """Each figure, by metric and key, lies within 4 standard errors, and those are under 1%."""
    scenario = scenario_of(stations=[*stations, *IDLE], **tables)
    runs = [TestRun(MODEL, scenario, duration=120_000, warmup=300, repno=n).finish() for n in range(12)]
    for (metric, key), exact in expected.items():
        found = [by_stage(run.metrics[metric])[key] for run in runs]
        assert abs(np.mean(found) - exact) < 4 * stats.sem(found) < 0.04 * exact, (metric, key)


def test_loads_of_two_to_four():
    def moves(state):
        busy, waiting = state
        if not busy and waiting == 1:
            yield 1, (1, 0)
        elif waiting < 200:
            yield 1, (busy, waiting + 1)
        if busy and waiting >= 2:
            yield 0.5, (1, max(waiting - 4, 0))
        elif busy:
            yield 0.5, (0, waiting)

    chances = steady_state((0, 0), moves)
    busy = mean(chances, lambda busy, _: busy)
    expected = {
        ("wait", "kiln"): mean(chances, lambda _, waiting: waiting),
        ("utilisation", "kiln"): busy,
        ("load_size", "kiln"): 1 / (0.5 * busy),
    }
    kiln = {"station": "kiln", "servers": 1, "service": "exponential(2)", "arrival_rate": 1}
    check(expected, [kiln | {"load_min": 2, "load_max": 4}])


def test_callers_who_find_the_line_busy_ring_again():
    """The M/M/1 retrial queue, with a load of 0.5 and retries at the rate 0.25."""
    stations = [
        {"station": "line", "servers": 1, "capacity": 1, "service": "exponential(1)", "arrival_rate": 0.5},
        {"station": "orbit", "servers": "unlimited", "service": "exponential(4)"},
    ]
    routes = "source,target,when\nline,orbit,lost\norbit,line,"
    in_orbit = 0.5 * (0.5 + 0.5 / 0.25) / (1 - 0.5)
    expected = {
        ("jobs_in_system", "orbit"): in_orbit,
        ("utilisation", "line"): 0.5,
        ("time_in_system", "line"): (in_orbit + 0.5) / 0.5,
    }
    check(expected, stations, routes=routes)


def test_two_pools_with_overlapping_skills():
    """A state is the kind of call that each agent has, and the calls that wait, in their order."""
    arriving, serving = {"s": 1.0, "r": 0.4}, {"s": 1.0, "r": 0.8}

    def moves(state):
        seller, allround, queue = state
        for kind, rate in arriving.items():
            if (seller + allround + queue).count(kind) == 4:
                continue
            if kind == "s" and not seller:
                yield rate, (kind, allround, queue)
            elif not allround:
                yield rate, (seller, kind, queue)
            else:
                yield rate, (seller, allround, queue + kind)
        if seller:
            yield serving["s"], ("s" if "s" in queue else "", allround, queue.replace("s", "", 1))
        if allround:
            yield serving[allround], (seller, queue[:1], queue[1:])

    chances = steady_state(("", "", ""), moves)
    expected = {
        ("utilisation", "sellers"): mean(chances, lambda seller, *_: len(seller)),
        ("utilisation", "allround"): mean(chances, lambda _, allround, __: len(allround)),
        ("jobs_waiting", "sales"): mean(chances, lambda *state: state[2].count("s")),
        ("jobs_waiting", "repairs"): mean(chances, lambda *state: state[2].count("r")),
    }
    stations = [
        {"station": "sales", "pool": "sellers; allround", "service": "exponential(1)", "arrival_rate": 1},
        {"station": "repairs", "pool": "allround", "service": "exponential(1.25)", "arrival_rate": 0.4},
    ]
    check(expected, [row | {"capacity": 4} for row in stations], pools="pool,servers\nsellers,1\nallround,1")


def test_the_shorter_of_two_queues():
    def moves(state):
        slow, fast = state
        if fast < slow:
            yield 1, (slow, fast + 1)
        elif slow < 40:
            yield 1, (slow + 1, fast)
        if slow:
            yield 0.5, (slow - 1, fast)
        if fast:
            yield 1, (slow, fast - 1)

    chances = steady_state((0, 0), moves)
    expected = {
        ("jobs_in_system", "slow"): mean(chances, lambda slow, _: slow),
        ("jobs_in_system", "fast"): mean(chances, lambda _, fast: fast),
    }
    stations = [
        {"station": "door", "servers": "unlimited", "service": 1, "arrival_rate": 1, "choose": "shortest"},
        {"station": "slow", "servers": 1, "service": "exponential(2)"},
        {"station": "fast", "servers": 1, "service": "exponential(1)"},
    ]
    check(expected, stations, routes="source,target\ndoor,slow\ndoor,fast")


def test_one_room_for_two_services_is_one_server_for_their_sum():
    """By the formula of Pollaczek and Khinchine."""
    stations = [
        {"station": "nurse", "servers": 1, "service": 1, "holds": "room", "arrival_rate": 0.25},
        {"station": "doctor", "servers": 1, "service": "exponential(1)", "holds": "room"},
    ]
    expected = {("wait", "nurse"): 0.25 * (1 + 2**2) / (2 * (1 - 0.5)), ("utilisation", "room"): 0.5}
    check(expected, stations, pools="pool,servers\nroom,1", routes="source,target\nnurse,doctor")
