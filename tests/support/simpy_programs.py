"""Random programs that mix all of SimPy's features, with many ties."""

import heapq
import random
import re
from fractions import Fraction

import numpy as np

DELAYS = {
    "whole": [0, 0, 1, 1, 2, 3],
    "floats": [0.0, 0.5, 1.0, 1.0, 0.1, 0.2, 0.3],
    "mixed": [0, 0.0, -0.0, 1, 1.0, True, 0.5, np.float64(0.5), np.int64(2)],
    "unusual": [0, 1, 1, 0.5, 2, Fraction(1, 2), np.float32(0.25)],
}


def subclasses(simpy, note):
    """Classes that override the hooks which published models do."""

    class Stepping(simpy.Environment):
        def step(self):
            note("step", self.peek())
            super().step()

    class Scheduling(simpy.Environment):
        def schedule(self, *arguments):
            note("schedule", type(arguments[0]).__name__, arguments[1:])
            super().schedule(*arguments)

    class Counted(simpy.Resource):
        def request(self, *arguments):
            note("request", len(self.queue))
            return super().request(*arguments)

        def release(self, request):
            note("release", self.count)
            return super().release(request)

    class Newest(simpy.Store):
        def _do_get(self, event):
            if self.items:
                event.succeed(self.items.pop())
            return True

    class Eager(simpy.PriorityResource):
        def _do_put(self, event):
            super()._do_put(event)
            return event.triggered

        def _trigger_put(self, event):
            note("trigger", event is None, len(self.put_queue))
            super()._trigger_put(event)

    class Roomy(simpy.PreemptiveResource):
        @property
        def capacity(self):
            return self._capacity + 1

    class Ticket(simpy.resources.resource.Request):
        def succeed(self, value=None):
            return super().succeed("ticket")

    class Ticketed(simpy.Resource):
        request = simpy.core.BoundClass(Ticket)

    class Leaky(simpy.Container):
        def _do_put(self, event):
            note("fill", self._level, event.amount)
            return super()._do_put(event)

    class Followed(simpy.Process):
        def _resume(self, event):
            note("resume", type(event).__name__)
            super()._resume(event)

    class Alarm(simpy.Event):
        def __init__(self, env, delay):
            self.env, self.callbacks, self._ok, self._value = env, [], True, "alarm"
            env.schedule(self, simpy.events.URGENT, delay)

    class Either(simpy.AnyOf):
        def _check(self, event):
            note("check", self._count)
            super()._check(event)

    return {kind.__name__: kind for kind in locals().values() if isinstance(kind, type)}


class Program:
    """`run` returns all that its processes saw. The seed alone decides what they do."""

    def __init__(self, simpy, seed):
        self.simpy, self.random = simpy, random.Random(seed)
        self.trace, self.processes, self.shared = [], [], []
        self.classes = subclasses(simpy, self.note)
        self.is_exotic = self.random.random() < 0.6
        self.looks_at_queue = self.random.random() < 0.2
        self.delays = DELAYS[self.random.choice(list(DELAYS))]
        make_env = self.pick([simpy.Environment] * 4, "Stepping", "Scheduling")
        self.env = env = make_env(self.random.choice([0, 0, 0, 0.0, 5, 2.5, -3]))
        kinds = [simpy.Resource, simpy.PriorityResource, simpy.PreemptiveResource]
        self.resources = [self.make(kinds, "Counted", "Eager", "Roomy", "Ticketed") for _ in range(3)]
        kinds = [simpy.Store, simpy.PriorityStore, simpy.FilterStore]
        self.stores = [self.make(kinds, "Newest") for _ in range(2)]
        self.tank = self.pick([simpy.Container], "Leaky")(env, 5, 2)
        self.actions = [getattr(self, name) for name in sorted(vars(Program)) if name.startswith("do_")]
        self.actions += [self.do_wait, self.do_use] * 3

    def run(self):
        for _ in range(self.random.randint(2, 8)):
            self.start()
        for _ in range(6):
            ends = [self.env.now + 2, self.random.choice(self.processes), self.some_event()]
            self.attempt(self.env.run, self.random.choice(ends))
            self.attempt(self.env.step)
        for _ in range(20):
            self.attempt(self.env.run)
        return list(self.trace)

    def note(self, *seen):
        text = repr((self.env.now, *seen)) if hasattr(self, "env") else repr(seen)
        self.trace.append(re.sub(r" at 0x\w+", "", text))

    def attempt(self, action, *arguments):
        try:
            self.note("returned", action(*arguments))
        except Exception as error:
            self.note("raised", error)

    def pick(self, plain, *exotic):
        return self.random.choice(plain + [self.classes[name] for name in exotic if self.is_exotic])

    def make(self, plain, *exotic):
        return self.pick(plain, *exotic)(self.env, self.random.randint(1, 3))

    def delay(self):
        return self.random.choice(self.delays)

    def start(self):
        life = self.life(len(self.processes))
        self.processes.append(self.pick([self.simpy.Process] * 3, "Followed")(self.env, life))
        return self.processes[-1]

    def life(self, number):
        for _ in range(self.random.randint(1, 10)):
            action = self.random.choice(self.actions)
            try:
                seen = yield from action() or ()
            except self.simpy.Interrupt as interrupt:
                seen = "interrupted", getattr(interrupt.cause, "usage_since", interrupt.cause)
            except (KeyError, RuntimeError, ValueError) as error:
                seen = error, error.__cause__
            self.note(number, action.__name__, seen, self.state())
        if self.random.random() < 0.15:
            raise KeyError(number)
        return number, "done"

    def state(self):
        resources = [(each.count, [request.proc for request in each.queue]) for each in self.resources]
        stores = [(each.items, len(each.put_queue), len(each.get_queue)) for each in self.stores]
        return resources, stores, self.tank.level, self.env.peek(), self.env.active_process

    def some_event(self, depth=0):
        choice = self.random.randrange(7 - 3 * (depth > 1))
        if choice == 0 and self.shared:
            return self.random.choice(self.shared)
        if choice == 1:
            return self.random.choice(self.processes)
        if choice < 4:
            return self.env.timeout(self.delay(), choice)
        events = [self.some_event(depth + 1) for _ in range(self.random.randint(0, 3))]
        if choice == 4:
            return self.pick([self.simpy.AnyOf, self.simpy.AllOf], "Either")(self.env, events)
        if choice == 5:
            return self.simpy.events.Condition(self.env, lambda _, count: count >= 2, events)
        one, other = self.some_event(depth + 1), self.some_event(depth + 1)
        return self.random.choice([one.__or__, one.__and__])(other)

    def patiently(self, request):
        if self.random.random() < 0.5:
            return (yield request)
        return list((yield request | self.env.timeout(self.delay())).values())

    def do_wait(self):
        return (yield self.env.timeout(self.delay(), value="rested"))

    def do_wait_for_events(self):
        event = self.some_event()
        return (yield event), event.ok, event.processed, event.defused

    def do_alarm(self):
        return (yield self.classes["Alarm"](self.env, self.delay()))

    def do_spawn(self):
        if len(self.processes) < 30:
            child = self.start()
            if self.random.random() < 0.3:
                return (yield child)

    def do_start_delayed(self):
        return (yield self.simpy.util.start_delayed(self.env, self.do_wait(), self.delay()))

    def do_subscribe(self):
        self.simpy.util.subscribe_at(self.random.choice(self.processes))

    def do_interrupt(self):
        victim = self.random.choice(self.processes)
        self.note(victim.is_alive, type(victim.target).__name__)
        victim.interrupt("hey")

    def do_share(self):
        self.shared.append(self.env.event())
        self.shared[-1].label = len(self.shared)

    def do_trigger(self):
        event = self.random.choice(self.shared or [self.env.event()])
        if self.random.random() < 0.7:
            event.succeed(getattr(event, "label", None))
        else:
            event.fail(KeyError("failed"))

    def do_listen(self):
        event = self.some_event()
        if event.callbacks is not None:
            self.note([callback.__name__ for callback in event.callbacks])
            event.callbacks.insert(self.random.randint(0, 2), lambda event: self.note("heard", event._ok))

    def do_use(self):
        resource = self.random.choice(self.resources)
        with self.ask(resource) as request:
            seen = yield from self.patiently(request)
            yield self.env.timeout(self.delay())
            return seen, request.usage_since, request in resource.users

    def do_hold(self):
        resource = self.random.choice(self.resources)
        request = self.ask(resource)
        yield request
        yield self.env.timeout(self.delay())
        yield resource.release(request)

    def ask(self, resource):
        if not isinstance(resource, self.simpy.PriorityResource):
            return resource.request()
        request = resource.request(self.random.choice([0, 1, 1, 2.5]), self.random.random() < 0.7)
        if self.random.random() < 0.2:
            request.key = (self.random.randint(0, 3), *request.key[1:])
        return request

    def do_resize(self):
        resource = self.random.choice(self.resources)
        resource._capacity = self.random.randint(1, 3)
        resource._trigger_put(None)

    def do_put(self):
        with self.random.choice(self.stores).put(self.random.randint(0, 5)) as put:
            return (yield from self.patiently(put))

    def do_get(self):
        store = self.random.choice(self.stores)
        is_choosy = isinstance(store, self.simpy.FilterStore) and self.random.random() < 0.7
        with store.get(lambda item: item % 2) if is_choosy else store.get() as get:
            return (yield from self.patiently(get))

    def do_rearrange(self):
        store = self.random.choice(self.stores)
        store.items.sort()
        del store.items[2:]

    def do_fill_or_drain(self):
        move = self.random.choice([self.tank.put, self.tank.get])
        with move(self.random.choice([0, 1, 2, 0.1, 3])) as request:
            return (yield from self.patiently(request))

    def do_patch(self):
        targets = [(self.env, "step"), (self.env, "schedule"), (self.resources[0], "release")]
        targets += [(self.stores[0], "_do_put"), (self.stores[1], "_trigger_get"), (self.tank, "_do_get")]
        target, name = self.random.choice(targets)
        method = getattr(target, name)

        def patched(*arguments):
            self.note("patched", name, len(arguments))
            return method(*arguments)

        if self.is_exotic and self.random.random() < 0.3:
            setattr(target, name, patched)

    def do_look_at_queue(self):
        if self.looks_at_queue:
            self.note([(*entry[:3], type(entry[3]).__name__) for entry in self.env._queue])
            entry = self.env.now + 1, 1, next(self.env._eid), self.env.event()
            entry[3]._ok, entry[3]._value = True, None
            heapq.heappush(self.env._queue, entry)
