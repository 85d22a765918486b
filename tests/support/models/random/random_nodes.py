"""A node that acts at random, and whose every choice depends on all that it has been given so far."""

import numpy as np

from disco_core import Node, compiled

MODULUS = 2_147_483_647


class Wanderer(Node):
    def initialize(self, salt, min_delays, fail_odds=0, record=False):
        self.state = salt + sum(self.name.encode())
        self.min_delays = np.array(min_delays)  # By layer; -1 where it is not cyclic.
        self.fail_odds, self.is_recording = fail_odds, record
        self.promised = np.zeros(len(min_delays))
        self.seen = np.zeros(4)
        self.seen_tail = self.seen[2:]

    def draw(self, bound):
        self.state = (self.state * 48_271 + 11) % MODULUS
        return self.state // 64 % bound

    def delay(self):
        """Mostly on a coarse grid, so that ties abound; now and then far off."""
        return self.draw(4) * 0.5 if self.draw(12) else self.draw(4000) / 128

    def on_events(self, simproc, events):
        layer = self.active_simproc_number
        self.state = (self.state * 31 + int(self.epoch * 128) + layer) % MODULUS
        for event in events:
            self.state = (self.state * 31 + int(event.epoch * 128) + event.data) % MODULUS
        if self.fail_odds and not self.draw(self.fail_odds):
            raise ValueError("planned failure")
        self.seen_tail[0] += len(events)
        self.dlogger.tally("state", self.state + self.seen[2])
        self.dlogger.level("noise", self.stream("noise").random())
        if self.is_recording:
            self.dlogger.record("calls", layer=layer, state=self.state)

        successors = self.successors(simproc)
        earliest = max(self.epoch + max(self.min_delays[layer], 0.0), self.promised[layer])
        for _ in range(self.draw(3) if len(successors) else 0):
            node, target = successors[self.draw(len(successors))]
            self.send_event(node, target, earliest + self.delay(), self.draw(1000))
        if len(successors) and not self.draw(6):
            self.promised[layer] = earliest + self.delay()
            node, target = successors[self.draw(len(successors))]
            self.advance_promise(node, target, self.promised[layer])
        for _ in range(self.draw(2) + (self.epoch == 0)):
            self.wakeup(self.epoch + 0.5 + self.delay(), self.draw(3) == 0)


class CompiledWanderer(Wanderer):
    on_events = compiled(payload=int)(Wanderer.on_events)


class Studied(Wanderer):
    """Also logs what samples see, with a row for each entry. With `foresight` it logs ahead, or plans."""

    def initialize(self, salt, min_delays, fail_odds=0, record=False, foresight=None):
        super().initialize(salt, min_delays, fail_odds, record)
        self.foresight, self.end = foresight, self.duration if foresight == "plans" else 0.0

    def on_events(self, simproc, events):
        super().on_events(simproc, events)
        key, stock, sold = "xy"[self.draw(2)], self.draw(40) / 4, self.draw(8) / 4
        ahead = self.delay() if self.foresight == "logs" else 0.0
        self.dlogger.level("stock", stock, key)
        if ahead:
            self.dlogger.count("sold", sold, at=self.epoch + ahead)
            self.dlogger.interval("stock", self.epoch, self.epoch + ahead, sold, "z")
        else:
            self.dlogger.count("sold", [sold / 2, sold / 2] if self.draw(2) else sold)
        self.dlogger.tally("time_left", self.end - self.epoch)
        self.dlogger.record("log", key=key, stock=stock, sold=sold, ahead=ahead)

    def finalize(self):
        self.dlogger.tally("end", self.duration + self.epoch)
