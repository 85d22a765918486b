from disco_core import Node, compiled

TOKENS_A_SITE = 4


class Site(Node):
    """Passes each token to a random successor, where it arrives after 1 + Exp(1)."""

    def initialize(self):
        self.chance, self.targets, self.hops = self.stream("hop"), self.successors("hop"), 0

    def on_events(self, simproc, events):
        self.hops += len(events)
        for _ in range(len(events) or TOKENS_A_SITE):
            node, target = self.targets[self.chance.integers(len(self.targets))]
            self.send_event(node, target, self.epoch + 1 + self.chance.exponential(1.0), None)

    def finalize(self):
        self.dlogger.count("hops", self.hops)


class CompiledSite(Site):
    on_events = compiled(Site.on_events)


class UnevenSite(Site):
    """Half of its delays are under 2, and one in a hundred is over 1,000."""

    @compiled
    def on_events(self, simproc, events):
        self.hops += len(events)
        for _ in range(len(events) or TOKENS_A_SITE):
            node, target = self.targets[self.chance.integers(len(self.targets))]
            self.send_event(node, target, self.epoch + 1 + self.chance.lognormal(0.0, 3.0), None)


class IdleSite(Node):
    def on_events(self, simproc, events):
        pass
