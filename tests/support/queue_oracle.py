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


def number(cell):
    return INF if cell == "unlimited" else cell


def servers_at(tables, pool, epoch, duration):
    rows = [row for row in tables["pools"] if row["pool"] == pool]
    if not rows:
        return next(number(row["servers"]) for row in tables["stations"] if row["station"] == pool)
    return sum(
        number(row["servers"])
        for row in rows
        for begin, end in periods(row, duration)
        if begin <= epoch < end
    )


def skills_of(station):
    return station.get("pool", station["station"]).split("; ")


def in_the_order(jobs):
    return sorted(jobs, key=lambda job: (job.priority, job.tick))


class Thing(SimpleNamespace):
    """A job, or a seat: one server with the load that it works on. Two are never equal."""

    __eq__, __hash__ = object.__eq__, object.__hash__


class Oracle:
    def __init__(self, tables, duration):
        self.tables, self.duration, self.now = tables, duration, 0.0
        self.stations = {row["station"]: row for row in tables["stations"]}
        self.serving = {pool: row for row in tables["stations"] for pool in skills_of(row)}
        self.pools = {row["holds"]: {} for row in tables["stations"] if "holds" in row} | self.serving
        self.present, self.seats, self.visits, self.time = [], [], [], Counter()
        self.in_time = []  # The station and the verdict of each visit that the service level counts.
        self.sent_on = 0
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
            due += [self.ripe_at(job) for job in self.present]
            self.pass_time(min([duration, *(t for t in due if t > self.now)]))
        for job in self.present:
            self.record(job, "unfinished")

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
        span = until - self.now
        for seat in self.seats:
            self.time[seat.load[0].state, seat.pool] += span
        for job in self.present:
            self.time["waiting"] += span * (job.state == "waiting")
            self.time["working", job.unit] += span
        for pool, servers in self.servers.items():
            self.time["duty", pool] += servers * span
        self.now = until

    def epoch(self):
        moving = self.end_services()
        self.change_shifts()
        for job in sorted(moving, key=lambda job: job.number):
            self.reach(job)
        self.serve()
        self.unblock()
        for _, number in sorted(each for each in self.calendar if each[0] == self.now):
            for _ in range(self.draw(self.rows[number].get("batch", 1), "batch", number)):
                self.enter(number)
        self.serve()
        while impatient := [job for job in self.present if job.state == "waiting" and job.due <= self.now]:
            moving = []
            for job in sorted(impatient, key=lambda job: job.number):
                self.present.remove(job)
                moving += self.turn_away(job, "abandoned")
            for job in moving:
                self.reach(job)
            self.serve()
            self.unblock()
        for number, row in enumerate(self.rows):
            while "rate" in row and self.wants_a_job(row["station"]):
                self.enter(number)
                self.serve()

    def end_services(self):
        """Returns the jobs that have left for another station."""
        served = []
        for job in sorted(self.present, key=lambda job: job.number):
            if job.state in ("working", "down") and job.due == self.now:
                if job.left > 0:
                    self.work(job)
                else:
                    job.end, job.state, job.due = self.now, "blocked", INF
                    served.append(job)
        choosers = [job for job in served if job.choices]
        moving, chosen = [], Counter()
        for job in served:
            if job not in choosers:
                moving += self.leave_unless_blocked(job)
        while choosers:
            counts = Counter(job.station for job in self.present if job not in choosers) + chosen
            job = choosers.pop(0)
            job.route = min(job.choices, key=lambda row: counts[row["target"]])
            chosen[job.route["target"]] += 1
            moving += self.leave_unless_blocked(job)
        return moving

    def leave_unless_blocked(self, job):
        target = job.route and job.route["target"]
        if target and target != job.station and self.stations[target].get("when_full") == "block":
            return []
        return self.leave(job)

    def seats_of(self, pool):
        return [seat for seat in self.seats if seat.pool == pool and not seat.in_overtime]

    def spare(self, pool):
        return self.servers[pool] - len(self.seats_of(pool)) - sum(job.unit == pool for job in self.present)

    def free_pool(self, station):
        return next((pool for pool in skills_of(self.stations[station]) if self.spare(pool) > 0), None)

    def stoppable(self, pool):
        """The first jobs of the loads that are being worked on."""
        return in_the_order(seat.load[0] for seat in self.seats_of(pool) if seat.load[0].state == "working")

    def count_at(self, station):
        return sum(job.station == station for job in self.present)

    def has_room(self, station):
        return self.count_at(station) < self.stations[station].get("capacity", INF)

    def wants_a_job(self, station):
        held = self.stations[station].get("holds")
        return self.has_room(station) and self.free_pool(station) and (not held or self.spare(held) > 0)

    def change_shifts(self):
        for pool, rules in self.pools.items():
            if rules.get("shift_end") == "overtime":
                rows = [row for row in self.tables["pools"] if row["pool"] == pool]
                staying = [
                    number(row["servers"])
                    for row in rows
                    for begin, end in periods(row, self.duration)
                    if begin < self.now < end
                ]
                busy = sorted(self.seats_of(pool), key=lambda seat: seat.started)
                while rows and len(busy) > sum(staying):
                    busy.pop(0).in_overtime = True
            self.servers[pool] = servers_at(self.tables, pool, self.now, self.duration)
            while rules.get("shift_end") == "interrupt" and self.spare(pool) < 0 and self.stoppable(pool):
                self.stop(self.stoppable(pool)[-1], anew=False)

    def serve(self, preempt=True):
        while self.give_a_unit() or self.advance_the_first() or (preempt and self.preempt()):
            pass

    def waiting(self):
        return in_the_order(job for job in self.present if job.state == "waiting")

    def lacked_unit(self, job):
        held = self.stations[job.station].get("holds")
        return None if held == job.unit else held

    def give_a_unit(self):
        """Of a pool that serves no station."""
        for job in self.waiting():
            pool = self.lacked_unit(job)
            if pool and pool not in self.serving and self.spare(pool) > 0:
                job.unit = pool
                return True
        return False

    def advance_the_first(self):
        for job in self.waiting():
            held = self.lacked_unit(job)
            if held and self.spare(held) > 0:
                job.unit = held
                return True
            if not held and self.free_pool(job.station) and self.load_of(job)[:1] == [job]:
                self.start(self.load_of(job), self.free_pool(job.station))
                return True
        return False

    def load_of(self, job):
        """The jobs that would start with one that waits for a server; none if there are too few."""
        if job.start is not None:
            return job.seat.load
        station = self.stations[job.station]
        fresh = [each for each in self.waiting() if each.station == job.station and each.start is None]
        fresh = [each for each in fresh if not self.lacked_unit(each)]
        least = station.get("load_min", 1)
        if len(fresh) < least and min(map(self.ripe_at, fresh)) > self.now:
            return []
        return fresh[: station.get("load_max", least)]

    def ripe_at(self, job):
        return job.arrival + self.stations[job.station].get("load_wait", INF)

    def preempt(self):
        for pool, rules in self.serving.items():
            if rules.get("preemption", "none") == "none" or self.spare(pool) != 0:
                continue
            waiting = [job for job in self.waiting() if skills_of(self.stations[job.station]) == [pool]]
            waiting = [job for job in waiting if not self.lacked_unit(job)]
            last = self.stoppable(pool)[-1:]
            if waiting and last and waiting[0].priority < last[0].priority:
                self.stop(last[0], anew=rules["preemption"] == "restart")
                return True
        return False

    def stop(self, first, anew):
        self.seats.remove(first.seat)
        for job in first.seat.load:
            job.left = job.work if anew else job.due - self.now
            job.state, job.due = "waiting", INF

    def start(self, load, pool):
        numbers = [seat.number for seat in self.seats if seat.pool == pool]
        seat = Thing(pool=pool, load=load, started=next(self._ticks), in_overtime=False)
        seat.number = next(n for n in count(1) if n not in numbers)
        self.seats.append(seat)
        first = load[0]
        if first.start is None:
            own = self.rows[first.row].get("service") if first.row is not None else None
            work = self.draw_for(first, "service") if own is None else self.draw(own, "own", first.row)
            for job in load:
                job.start, job.work, job.left, job.server = self.now, work, work, f"{pool} {seat.number}"
        for job in load:
            job.seat = seat
            self.work(job)

    def work(self, job):
        station, server = self.stations[job.station], (job.station, job.seat.number)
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
        job.seat.load.remove(job)
        if not job.seat.load:
            self.seats.remove(job.seat)
        self.record(job, "served")
        return self.go_on(job, job.route)

    def turn_away(self, job, outcome):
        self.record(job, outcome)
        if (job.station, self.now) in job.refusals:
            return []
        job.refusals.append((job.station, self.now))
        moving = self.go_on(job, self.by_chance(job, self.routes(job, outcome), "detour"))
        self.sent_on += len(moving)
        return moving

    def go_on(self, job, route):
        if not route:
            return []
        job.station, job.kind = route["target"], route.get("becomes", job.kind)
        job.row = route.get("row")
        job.step = route.get("row", job.step)
        if job.unit != self.stations[job.station].get("holds"):
            job.unit = None
        return [job]

    def enter(self, number):
        row, names = self.rows[number], sorted(self.stations)
        job = Thing(
            kind=row.get("class", "default"), station=row["station"], row=number, unit=None, refusals=[]
        )
        job.step = number if "job" in row else None
        job.number = self._entered[job.station] * len(names) + names.index(job.station)
        self._entered[job.station] += 1
        self.reach(job, may_baulk="rate" not in row)

    def reach(self, job, may_baulk=True):
        job.arrival, job.start, job.end, job.server = self.now, None, None, None
        self.plan(job)
        if not self.has_room(job.station):
            outcome = "lost"
        elif may_baulk and self.count_at(job.station) >= self.draw_for(job, "baulk_at", INF):
            outcome = "baulked"
        else:
            job.state, job.due = "waiting", self.now + self.draw_for(job, "patience", INF)
            job.priority, job.tick = self.setting(job, "priority", 0), next(self._ticks)
            self.present.append(job)
            return
        for moving in self.turn_away(job, outcome):
            self.reach(moving)

    def plan(self, job):
        """Its route after this service, or the routes among which it is then to choose."""
        job.route, job.choices = None, []
        if job.step is not None:
            own = [n for n, row in enumerate(self.rows) if row.get("job") == self.rows[job.step]["job"]]
            kind = "default"
            for n in own:
                kind = self.rows[n].get("class", kind)
                if n > job.step and not job.route:
                    job.route = {"target": self.rows[n]["station"], "becomes": kind, "row": n}
        elif self.stations[job.station].get("choose") == "shortest":
            job.choices = [row for row in self.routes(job, "served") if row.get("probability", 1)]
        else:
            job.route = self.by_chance(job, self.routes(job, "served"), "routing")

    def routes(self, job, when):
        rows = [row for row in self.tables["routes"] if row["source"] == job.station]
        rows = [row for row in rows if row.get("when", "served") == when]
        return [row for row in rows if row.get("class") == job.kind] or [
            row for row in rows if "class" not in row
        ]

    def by_chance(self, job, rows, stream):
        """The one draw of chance. It is made from the model's own stream, and as early as there."""
        chance = 0
        if any(0 < row.get("probability", 1) < 1 for row in rows):
            key = job.station if job.kind == "default" else f"{job.station}\x1f{job.kind}"
            chance = self._streams.setdefault((stream, key), Stream(0, 0, stream, key)).random()
        for row in sorted(rows, key=lambda row: (row["target"], row.get("becomes", ""))):
            if (chance := chance - row.get("probability", 1)) < 0:
                return row
        return None

    def record(self, job, outcome):
        target = self.setting(job, "target_wait")
        if target is not None and job.start is not None:
            self.in_time.append((job.station, job.start - job.arrival <= target + 1e-13 * job.start))
        elif target is not None and (
            outcome != "unfinished" or self.now - job.arrival > target + 1e-13 * self.now
        ):
            self.in_time.append((job.station, False))
        left = None if outcome == "unfinished" else self.now
        self.visits.append(
            (job.number, job.kind, job.station, job.arrival, job.start, job.end, left, outcome, job.server)
        )
