"""Small problems whose answers are known, as functions that cost next to nothing to run."""

import math


def bowl(rng, x=8.0, y=8.0):
    """Least, 10, at (2, 3). The noise differs from one setting to the next."""
    return {"cost": 10 + (x - 2) ** 2 + 2 * (y - 3) ** 2 + rng.normal(size=7)[int(1000 * (x + y)) % 7]}


def newsvendor(rng, stock=5.0):
    demand = rng.exponential(10, 20)
    return {"cost": (stock - demand).clip(0).mean() + 4 * (demand - stock).clip(0).mean()}


def newsvendor_cost(stock):
    """Least at 10 ln 5."""
    return stock - 10 + 5 * 10 * math.exp(-stock / 10)


def erlang_wait(arrival_rate, servers):
    """The mean wait in an M/M/c queue whose services take 1."""
    if servers <= arrival_rate:
        return math.inf
    busy = arrival_rate**servers / math.factorial(servers) / (1 - arrival_rate / servers)
    idle = sum(arrival_rate**k / math.factorial(k) for k in range(servers))
    return busy / (busy + idle) / (servers - arrival_rate)


def erlang_staffing(arrival_rate, most_wait):
    return next(servers for servers in range(1, 100) if erlang_wait(arrival_rate, servers) <= most_wait)


def bank(rng, clerks=2, arrival_rate=4.2):
    import simpy

    env, waits = simpy.Environment(), []
    desk = simpy.Resource(env, clerks)

    def customer(service):
        arrived = env.now
        with desk.request() as turn:
            yield turn
            if arrived > 20:
                waits.append(env.now - arrived)
            yield env.timeout(service)

    def arrivals():
        while env.now < 150:
            yield env.timeout(rng.exponential(1 / arrival_rate))
            env.process(customer(rng.exponential(1)))

    env.process(arrivals())
    env.run()
    return {"wait": waits}
