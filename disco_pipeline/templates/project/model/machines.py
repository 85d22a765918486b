"""A production line. Jobs arrive at the first machine, and wait their turn at each."""

from disco_core import Event, Node


class Machine(Node):
    def initialize(self, minutes_between_jobs: float = 5.0, speed: float = 1.0) -> None:
        self.minutes_between_jobs = minutes_between_jobs
        self.minutes = float(self.data["minutes"][0]) / speed
        self.is_first = not self.predecessors("flow")
        self.free_at = 0.0

    def on_events(self, simproc: str, events: list[Event]) -> None:
        if self.is_first:
            self.work_on(started_at=self.epoch)
            self.wakeup(self.epoch + self.stream("arrivals").exponential(self.minutes_between_jobs))
        for event in events:
            self.work_on(started_at=event.data)

    def work_on(self, started_at: float) -> None:
        wait = max(self.free_at - self.epoch, 0.0)
        self.free_at = self.epoch + wait + self.stream("work").exponential(self.minutes)
        self.dlogger.tally("wait", wait)
        for node, simproc in self.successors("flow"):
            self.send_event(node, simproc, self.free_at, started_at)
        if not self.successors("flow"):
            self.dlogger.tally("time_in_line", self.free_at - started_at)
