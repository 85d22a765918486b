"""Servers that fail as they work, and are mended with the job still on them."""

from typing import Any

from .metrics import Metrics
from .records import Record, Records
from .state import DOWN, WORKING, Job


class Server(Record):
    uptime_left: float
    uptime: int
    repair: int
    entry: int  # In its pool's `idle`.


class Breakdowns(Metrics):
    machines: Records[Server]
    uptimes: Any  # Streams, one for each server.
    repairs: Any

    def _draw_first_uptimes(self) -> None:
        for number in range(len(self.machines)):
            server = self.machines[number]
            server.uptime_left = self._draw(server.uptime, self.uptimes[number], True)

    def _next_stretch(self, job: Job) -> float:
        """Begins a repair, or else work until the job is done or the server fails. Returns how long.

        A job that is done just as the uptime runs out leaves, and the server fails under the next.
        """
        server = self.machines[job.server]
        while server.uptime_left == 0 and job.left > 0:
            repair = self._draw(server.repair, self.repairs[job.server], True)
            server.uptime_left = self._draw(server.uptime, self.uptimes[job.server], True)
            if repair > 0:
                self._set_phase(job, DOWN)
                return repair
        self._set_phase(job, WORKING)
        stretch = min(job.left, server.uptime_left)
        server.uptime_left -= stretch
        job.left -= stretch
        return stretch
