// The page's data, unpacked: times are in the model's unit again, and Infinity stands for "not in this window".

const DATA = JSON.parse(document.getElementById("data").textContent);
const FIRST_TICK = Math.floor(DATA.start * DATA.ticksPerUnit);
const NEVER = -1;

function timeOf(tick) {
  return tick / DATA.ticksPerUnit;
}

function ticksFrom(steps) {
  let tick = FIRST_TICK;
  return steps.map((step) => (tick += step));
}

// How many of these sorted times have come by `time`.
function countUntil(times, time) {
  let low = 0;
  let high = times.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (times[middle] <= time) {
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  return low;
}

function greatest(numbers) {
  return numbers.reduce((most, number) => Math.max(most, number), 0);
}

// A value that holds until it next changes.
class Series {
  constructor(packed = { times: [], values: [] }, blank = 0) {
    this.times = ticksFrom(packed.times).map(timeOf);
    this.values = packed.values;
    this.blank = blank;
  }

  at(time) {
    return this.values[countUntil(this.times, time) - 1] ?? this.blank;
  }

  get peak() {
    return greatest(this.values);
  }

  get trough() {
    return -greatest(this.values.map((value) => -value));
  }
}

// How many are inside, if each comes in at one of `entries` and goes at the same place of `exits`.
class Occupancy {
  constructor(entries, exits) {
    this.entries = Float64Array.from(entries).sort();
    this.exits = Float64Array.from(exits).sort();
  }

  at(time) {
    return countUntil(this.entries, time) - countUntil(this.exits, time);
  }

  get peak() {
    return greatest(this.entries.filter(Number.isFinite).map((time) => this.at(time)));
  }
}

// A visit waits from `arrival`, is served from `start`, is blocked from `end`, and is gone from `exit`.
function unpackVisits(columns) {
  if (!columns) {
    return [];
  }
  const arrivals = ticksFrom(columns.arrival);
  const after = (tick, step) => (step === NEVER ? Infinity : tick + step);
  const visits = [];
  arrivals.forEach((arrival, row) => {
    const start = after(arrival, columns.wait[row]);
    const end = after(start, columns.service[row]);
    const exit = after(Number.isFinite(end) ? end : arrival, columns.linger[row]);
    const visit = {
      place: columns.place[row],
      kind: columns.class[row],
      arrival: timeOf(arrival),
      start: timeOf(Math.min(start, exit)),
      end: timeOf(Math.min(end, exit)),
      exit: timeOf(exit),
      isServed: Number.isFinite(start),
      previous: columns.back[row] ? visits[row - columns.back[row]] : null,
      next: null,
      seat: 0,
    };
    if (visit.previous) {
      visit.previous.next = visit;
    }
    visits.push(visit);
  });
  return visits;
}

function unpackShipments(columns) {
  if (!columns) {
    return [];
  }
  return ticksFrom(columns.departure).map((departure, row) => ({
    link: columns.link[row],
    departure: timeOf(departure),
    arrival: timeOf(departure + columns.travel[row]),
    amount: columns.amount[row],
  }));
}

// One place in one variant, over time.
class History {
  constructor(panel, number, visits) {
    for (const name of ["servers", "stock", "short", "level"]) {
      this[name] = new Series(panel[name][number]);
    }
    this.alert = new Series(panel.alert[number], "");
    this.visits = visits;
    const between = (from, to) => new Occupancy(visits.map((visit) => visit[from]), visits.map((visit) => visit[to]));
    this.waiting = between("arrival", "start");
    this.serving = between("start", "end");
    this.blocked = between("end", "exit");
    this.seated = between("start", "exit");
    const leaving = (isServed) => visits.filter((visit) => visit.isServed === isServed).map((visit) => visit.exit);
    this.served = new Occupancy(leaving(true), []);
    this.unserved = new Occupancy(leaving(false), []);
  }

  // Each visit takes the first seat that is free at its start. Any beyond `most` share the seat of that number.
  assignSeats(most) {
    const freeAt = [];
    const served = this.visits.filter((visit) => visit.isServed);
    for (const visit of served.sort((one, other) => one.start - other.start)) {
      visit.seat = freeAt.findIndex((time) => time <= visit.start);
      if (visit.seat < 0) {
        visit.seat = freeAt.length;
      }
      if (visit.seat < most) {
        freeAt[visit.seat] = visit.exit;
      }
    }
  }
}

// One variant.
class Run {
  constructor(panel) {
    this.lacks = new Set(panel.lacks);
    this.links = panel.links;
    this.visits = unpackVisits(panel.visits).filter((visit) => visit.place !== NEVER);
    this.shipments = unpackShipments(panel.shipments);
    const byPlace = DATA.places.map(() => []);
    for (const visit of this.visits) {
      byPlace[visit.place].push(visit);
    }
    this.histories = byPlace.map((visits, number) => new History(panel, number, visits));
    this.pools = panel.pools.map((pool) => ({ name: pool.name, size: new Series(pool.size), busy: new Series(pool.busy) }));
    this.counts = panel.counts.map((count) => ({ label: count.label, total: new Series(count.total) }));
  }

  total(quantity, time) {
    return this.histories.reduce((sum, history) => sum + history[quantity].at(time), 0);
  }
}

const RUNS = DATA.panels.map((panel) => new Run(panel));

// What the variants must share to be compared: for each place, the most that any of them has there.
const PEAKS = DATA.places.map((_, number) => {
  const peaks = {};
  for (const quantity of ["waiting", "seated", "blocked", "unserved", "servers", "stock", "short", "level"]) {
    peaks[quantity] = greatest(RUNS.map((run) => run.histories[number][quantity].peak));
  }
  peaks.hasAlert = RUNS.some((run) => run.histories[number].alert.values.some(Boolean));
  return peaks;
});

function peakOf(quantity) {
  return greatest(PEAKS.map((peaks) => peaks[quantity]));
}
