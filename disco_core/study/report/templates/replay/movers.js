// What moves over a network: a dot for each job, and a box for each shipment.
//
// A job changes stations in no time, so while the replay plays its dot lags a moment, to be seen on its way.
// When it stands still, each dot is where its job is.

const TRAVEL_MS = 450;
const FADE_MS = 650;
const GLIDE_MS = 70;
const DOT = PITCH / 2 - 2;
const LARGEST_BOX = 22;
const MOST_SEATS = 400;
const CLASS_COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#7a5195", "#8c6d31", "#1c2733"];
const COLOURS = { seat: "#dde3e9", server: "#5d6b79", trouble: "#c2500a", goods: "#0072b2" };
const AMOUNTS = Float64Array.from(RUNS.flatMap((run) => run.shipments), (shipment) => shipment.amount).sort();
const USUAL_SHIPMENT = AMOUNTS[AMOUNTS.length >> 1];

function colourOf(visit) {
  if (DATA.classes.length > CLASS_COLOURS.length) {
    return CLASS_COLOURS[0];
  }
  return CLASS_COLOURS[visit.kind];
}

class Movers {
  constructor(network) {
    this.network = network;
    this.run = network.run;
    this.pen = network.over.pen;
    this.stations = network.places.filter((place) => place instanceof StationCard);
    this.stations.forEach((station) => station.history.assignSeats(MOST_SEATS));
    this.dots = new Map();
    this.leavers = [];
  }

  // `elapsed` is the milliseconds since the last frame, or 0 after a jump.
  draw(time, elapsed) {
    if (this.run.shipments.length > 0) {
      this.drawShipments(time);
    }
    if (this.stations.length > 0) {
      this.drawJobs(time, elapsed);
    }
  }

  drawJobs(time, elapsed) {
    this.network.over.clear();
    this.drawSeats(time);
    const before = this.dots;
    this.dots = new Map();
    for (const station of this.stations) {
      this.placeJobs(station, time, elapsed ? before : null);
    }
    this.drawLeavers(time, elapsed, before);
    for (const [visit, dot] of this.dots) {
      this.move(dot, elapsed);
      this.drawDot(dot, colourOf(visit), visit.end <= time);
    }
  }

  drawSeats(time) {
    for (const station of this.stations) {
      this.drawSquares(station.seats, station.history.servers.at(time), COLOURS.seat);
    }
    for (const { seats, pool } of this.network.pools) {
      this.drawSquares(seats, pool.size.at(time), COLOURS.seat);
      this.drawSquares(seats, pool.busy.at(time), COLOURS.server);
    }
  }

  drawSquares(tray, count, colour) {
    const pen = this.pen;
    const side = PITCH - 1;
    pen.fillStyle = colour;
    pen.beginPath();
    for (let seat = 0; seat < Math.min(count, tray.room); seat++) {
      const { x, y } = tray.spot(seat);
      pen.roundRect(x - side / 2, y - side / 2, side, side, 3);
    }
    pen.fill();
  }

  drawShipments(time) {
    const { under, paths } = this.network;
    const pen = under.pen;
    under.clear();
    pen.fillStyle = COLOURS.goods;
    pen.strokeStyle = "#fff";
    pen.lineWidth = 1;
    for (const { link, departure, arrival, amount } of this.run.shipments) {
      if (departure <= time && time < arrival) {
        const { x, y } = paths.get(link).at((time - departure) / (arrival - departure));
        const side = Math.min(4 + 5 * Math.sqrt(amount / USUAL_SHIPMENT), LARGEST_BOX);
        pen.fillRect(x - side / 2, y - side / 2, side, side);
        pen.strokeRect(x - side / 2, y - side / 2, side, side);
      }
    }
  }

  placeJobs(station, time, before) {
    let inQueue = 0;
    for (const visit of station.history.visits) {
      if (visit.arrival > time) {
        break;
      }
      if (visit.exit <= time) {
        continue;
      }
      const isSeated = visit.start <= time;
      const tray = isSeated ? station.seats : station.queue;
      const place = isSeated ? visit.seat : inQueue++;
      if (place < tray.room) {
        const goal = tray.spot(place);
        const dot = before ? before.get(visit) ?? this.newcomer(visit, goal) : { ...goal };
        this.dots.set(visit, Object.assign(dot, { goal }));
      }
    }
  }

  // It comes over the link from its last station, or else from outside.
  newcomer(visit, goal) {
    const path = visit.previous && this.network.pathBetween(visit.previous.place, visit.place);
    if (path) {
      return { ...path.at(0), path, travelled: 0 };
    }
    return { x: goal.x - 2 * PITCH, y: goal.y - PITCH };
  }

  move(dot, elapsed) {
    if (dot.path && dot.travelled < TRAVEL_MS) {
      dot.travelled += elapsed;
      Object.assign(dot, dot.path.at(Math.min(1, dot.travelled / TRAVEL_MS)));
      return;
    }
    const share = 1 - Math.exp(-elapsed / GLIDE_MS);
    dot.x += (dot.goal.x - dot.x) * share;
    dot.y += (dot.goal.y - dot.y) * share;
  }

  drawDot({ x, y }, colour, isBlocked) {
    const pen = this.pen;
    pen.beginPath();
    pen.arc(x, y, isBlocked ? DOT - 1 : DOT, 0, 2 * Math.PI);
    if (isBlocked) {
      pen.strokeStyle = COLOURS.trouble;
      pen.lineWidth = 2;
      pen.stroke();
    } else {
      pen.fillStyle = colour;
      pen.fill();
    }
  }

  // One that was served and goes nowhere else fades. One that was not rises as a cross.
  drawLeavers(time, elapsed, before) {
    if (!elapsed) {
      this.leavers = [];
      return;
    }
    for (const [visit, dot] of before) {
      const goesOn = visit.isServed && this.dots.has(visit.next);
      if (visit.exit <= time && !goesOn) {
        this.leavers.push({ visit, x: dot.x, y: dot.y, age: 0 });
      }
    }
    this.leavers = this.leavers.filter((leaver) => (leaver.age += elapsed) < FADE_MS);
    const pen = this.pen;
    for (const { visit, x, y, age } of this.leavers) {
      const share = age / FADE_MS;
      if (visit.isServed) {
        pen.globalAlpha = 0.4 * (1 - share);
        this.drawDot({ x: x + PITCH * share, y: y + 2 * PITCH * share }, colourOf(visit), false);
      } else {
        pen.globalAlpha = 1 - share ** 2;
        this.drawCross(x, y - 2 * PITCH * share);
      }
    }
    pen.globalAlpha = 1;
  }

  drawCross(x, y) {
    const pen = this.pen;
    pen.strokeStyle = COLOURS.trouble;
    pen.lineWidth = 2.5;
    pen.beginPath();
    for (const slope of [DOT, -DOT]) {
      pen.moveTo(x - DOT, y - slope);
      pen.lineTo(x + DOT, y + slope);
    }
    pen.stroke();
  }
}
