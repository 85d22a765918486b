"""The queueing model's rules in the plainest form: one clock, lists that are sorted anew, and no nodes.

A table is a list of dicts without its blanks. A distribution is a number, or a list for a sequence.
Where the rules leave the order free, jobs go by their numbers, as they do in the model.
"""

import math
from collections import Counter
from itertools import count, cycle
from types import SimpleNamespace

from disco_core.kernel.streams import Stream

INF = math.inf


def periods(row, duration):
    begin, every = row.get("from", 0), row.get("every")
    if not every:
        return [(begin, row.get("until", INF))]
    end = row.get("until", every)
    end += every * (end < begin)
    turns = ((begin + turn * every, end + turn * every) for turn in range(-1, int(duration / every) + 1))
    return [(max(begin, 0), end) for begin, end in turns if end > 0]


def servers_at(tables, pool, epoch, duration):
    rows = [row for row in tables["pools"] if row["pool"] == pool]
    if not rows:
        return next(
            float(str(s["servers"]).replace("unlimited", "inf"))
            for s in tables["stations"]
            if s["station"] == pool
        )
    return sum(
        row["servers"] for row in rows for begin, end in periods(row, duration) if begin <= epoch < end
    )


class Oracle:
    def __init__(self, tables, duration):
        self.tables, self.duration, self.now = tables, duration, 0.0
        self.stations = {row["station"]: row for row in tables["stations"]}
        self.pools = {self.pool_of(name): row for name, row in self.stations.items()}
        self.present, self.visits, self.time = [], [], Counter()
        self.in_time = []  # The station and the verdict of each visit that the service level counts.
        self._places, self._streams, self._uptime, self._entered, self._ticks = {}, {}, {}, Counter(), count()
        initial = [
            {"station": name, "time": 0, "batch": row["initial_jobs"]}
            for name, row in self.stations.items()
            if "initial_jobs" in row
        ]
        self.rows = [*initial, *tables["arrivals"]]
        self.calendar = [(t, n) for n, row in enumerate(self.rows) for t in self.arrival_times(n, row)]
        changes = {t for row in tables["pools"] for period in periods(row, duration) for t in period}
        self.servers = dict.fromkeys(self.pools, 0)
        while self.now < duration:
            self.epoch()
            due = [job.due for job in self.present] + [t for t, _ in self.calendar] + list(changes)
            self.pass_time(min([duration, *(t for t in due if t > self.now)]))
        for job in self.present:
            self.record(job, "unfinished")

    def pool_of(self, station):
        return self.stations[station].get("pool", station)

    def draw(self, law, *place):
        return next(self._places.setdefault(place, cycle(law))) if isinstance(law, list) else law

    def setting(self, job, column, blank=None):
        own = [row for row in self.tables["classes"] if row["class"] == job.kind]
        rows = [row for station in (job.station, None) for row in own if row.get("station") == station]
        return next((row[column] for row in (*rows, self.stations[job.station]) if column in row), blank)

    def draw_for(self, job, column, blank=None):
        return self.draw(self.setting(job, column, blank), column, job.station, job.kind)

    def arrival_times(self, number, row):
        if "time" in row:
            return [
                row["time"] + n * row.get("every", 0)
                for n in range(int(self.duration / row.get("every", INF)) + 1)
            ]
        times = []
        for t, end in periods(row, self.duration) if "interarrival" in row else ():
            while t < self.duration and (t := t + self.draw(row["interarrival"], "gap", number)) < end:
                times.append(t)
        return times

    def pass_time(self, until):
        for job in self.present:
            self.time[job.state, self.pool_of(job.station)] += until - self.now
        for pool, servers in self.servers.items():
            self.time["duty", pool] += servers * (until - self.now)
        self.now = until

    def epoch(self):
        moving = []
        for job in sorted(self.present, key=lambda job: job.number):
            if job.state in ("working", "down") and job.due == self.now:
                if job.left > 0:
                    self.work(job)
                    continue
                job.end, job.state, job.due = self.now, "blocked", INF
                target = job.route and job.route["target"]
                if not target or target == job.station or self.stations[target].get("when_full") != "block":
                    moving += self.leave(job)
        self.change_shifts()
        for job in moving:
            self.reach(job)
        self.serve()
        self.unblock()
        for _, number in sorted(each for each in self.calendar if each[0] == self.now):
            for _ in range(self.draw(self.rows[number].get("batch", 1), "batch", number)):
                self.enter(number)
        self.serve()
        while impatient := [job for job in self.present if job.state == "waiting" and job.due <= self.now]:
            for job in impatient:
                self.present.remove(job)
                self.record(job, "abandoned")
            self.unblock()
        for number, row in enumerate(self.rows):
            pool = self.pool_of(row["station"])
            while (
                "rate" in row and self.has_room(row["station"]) and len(self.taken(pool)) < self.servers[pool]
            ):
                self.enter(number)
                self.serve()

    def jobs(self, pool, *states):
        own = [job for job in self.present if self.pool_of(job.station) == pool and job.state in states]
        return sorted(own, key=lambda job: (job.priority, job.tick))

    def taken(self, pool):
        return [job for job in self.jobs(pool, "working", "down", "blocked") if not job.in_overtime]

    def stoppable(self, pool):
        return [job for job in self.taken(pool) if job.state == "working"]

    def count_at(self, station):
        return sum(job.station == station for job in self.present)

    def has_room(self, station):
        return self.count_at(station) < self.stations[station].get("capacity", INF)

    def change_shifts(self):
        for pool, rules in self.pools.items():
            if rules.get("shift_end") == "overtime":
                rows = [row for row in self.tables["pools"] if row["pool"] == pool]
                leaving = sum(
                    r["servers"] for r in rows for _, end in periods(r, self.duration) if end == self.now
                )
                busy = sorted(self.taken(pool), key=lambda job: job.started)
                idle = self.servers[pool] - len(busy)
                for job in busy[: int(max(leaving - idle, 0))]:
                    job.in_overtime = True
            self.servers[pool] = servers_at(self.tables, pool, self.now, self.duration)
            while rules.get("shift_end") == "interrupt" and len(self.taken(pool)) > self.servers[pool]:
                if not self.stoppable(pool):
                    break
                self.stop(self.stoppable(pool)[-1], anew=False)

    def serve(self, preempt=True):
        for pool, rules in self.pools.items():
            while waiting := self.jobs(pool, "waiting"):
                last = self.stoppable(pool)[-1:]
                if len(self.taken(pool)) < self.servers[pool]:
                    self.start(waiting[0], pool)
                elif (
                    preempt
                    and rules.get("preemption", "none") != "none"
                    and len(self.taken(pool)) == self.servers[pool]
                    and last
                    and waiting[0].priority < last[0].priority
                ):
                    self.stop(last[0], anew=rules["preemption"] == "restart")
                else:
                    break

    def stop(self, job, anew):
        job.left = job.work if anew else job.due - self.now
        job.state, job.due = "waiting", INF

    def start(self, job, pool):
        if job.start is None:
            job.start = self.now
            own = self.rows[job.row].get("service") if job.row is not None else None
            job.work = job.left = (
                self.draw_for(job, "service") if own is None else self.draw(own, "own", job.row)
            )
        job.server = next(n for n in count() if n not in [other.server for other in self.taken(pool)])
        job.started, job.in_overtime = next(self._ticks), False
        self.work(job)

    def work(self, job):
        station, server = self.stations[job.station], (job.station, job.server)
        job.state, stretch = "working", job.left
        if "uptime" in station:
            if server not in self._uptime:
                self._uptime[server] = self.draw(station["uptime"], "uptime", server)
            if self._uptime[server] == 0 and job.left > 0:
                del self._uptime[server]
                job.state, job.due = "down", self.now + self.draw(station["repair"], "repair", server)
                return self.work(job) if job.due == self.now else None
            stretch = min(job.left, self._uptime[server])
            self._uptime[server] -= stretch
        job.left -= stretch
        job.due = max(self.now + stretch, math.nextafter(self.now, INF))

    def unblock(self):
        while able := [
            job for job in self.present if job.state == "blocked" and self.has_room(job.route["target"])
        ]:
            self.reach(*self.leave(min(able, key=lambda job: (job.end, job.number))))
            self.serve(preempt=False)
        self.serve()

    def leave(self, job):
        self.present.remove(job)
        self.record(job, "served")
        if not job.route:
            return []
        kind = job.route.get("becomes", job.kind)
        return [SimpleNamespace(number=job.number, kind=kind, station=job.route["target"], row=None)]

    def enter(self, number):
        row, names = self.rows[number], sorted(self.stations)
        job = SimpleNamespace(kind=row.get("class", "default"), station=row["station"], row=number)
        job.number = self._entered[job.station] * len(names) + names.index(job.station)
        self._entered[job.station] += 1
        self.reach(job, may_baulk="rate" not in row)

    def reach(self, job, may_baulk=True):
        job.arrival, job.start, job.end, job.route = self.now, None, None, self.route(job)
        if not self.has_room(job.station):
            self.record(job, "lost")
        elif may_baulk and self.count_at(job.station) >= self.draw_for(job, "baulk_at", INF):
            self.record(job, "baulked")
        else:
            job.state, job.due = "waiting", self.now + self.draw_for(job, "patience", INF)
            job.priority, job.tick = self.setting(job, "priority", 0), next(self._ticks)
            self.present.append(job)

    def route(self, job):
        """The one draw of chance. It is made from the model's own stream, and as early as there."""
        rows = [row for row in self.tables["routes"] if row["source"] == job.station]
        rows = [row for row in rows if row.get("class") == job.kind] or [
            row for row in rows if "class" not in row
        ]
        key = job.station if job.kind == "default" else f"{job.station}\x1f{job.kind}"
        chance = self._streams.setdefault(key, Stream(0, 0, "routing", key)).random()
        for row in sorted(rows, key=lambda row: (row["target"], row.get("becomes", ""))):
            if (chance := chance - row.get("probability", 1)) < 0:
                return row
        return None

    def record(self, job, outcome):
        target = self.setting(job, "target_wait")
        if target is not None and job.start is not None:
            self.in_time.append((job.station, job.start - job.arrival <= target + 1e-9))
        elif target is not None and (outcome != "unfinished" or self.now - job.arrival > target + 1e-9):
            self.in_time.append((job.station, False))
        left = None if outcome == "unfinished" else self.now
        self.visits.append(
            (job.number, job.kind, job.station, job.arrival, job.start, job.end, left, outcome)
        )
