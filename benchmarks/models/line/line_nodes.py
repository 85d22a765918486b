from disco_core import Node


class Machine(Node):
    """An M/M/1 station of a line. A job is the epoch at which it entered."""

    def initialize(self, arrival_rate):
        self.service, self.targets, self.free_at = self.stream("service"), self.successors("jobs"), 0.0
        self.mean_gap = None if self.predecessors("jobs") else 1 / arrival_rate

    def on_events(self, simproc, events):
        now = self.epoch
        if self.mean_gap:
            self.serve(now, now)
            self.wakeup(now + self.stream("arrivals").exponential(self.mean_gap))
        for event in events:
            self.serve(now, event.data)

    def serve(self, now, entered):
        start = max(now, self.free_at)
        self.dlogger.tally("wait", start - now)
        self.free_at = start + self.service.exponential(1.0)
        for node, simproc in self.targets:
            self.send_event(node, simproc, self.free_at, entered)
        if not self.targets:
            self.dlogger.tally("time_in_system", self.free_at - entered)
