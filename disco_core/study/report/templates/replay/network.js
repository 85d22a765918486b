// One variant's places, laid out for the width that there is, and the links between them.

const POINTS_IN_PATH = 48;
const RETURN_SHIFT = 14; // A link that leads back runs beside the one that leads on.
const NARROWEST = { station: 140, stock: 104, level: 76 };
const GAP = { station: 44, stock: 52, level: 28 };
const MAIN_KIND = ["station", "stock", "level"].find((kind) => DATA.places.some((place) => place.kind === kind));

// Wide enough for the longest word of any name.
function leastCardWidth() {
  const ruler = document.createElement("canvas").getContext("2d");
  ruler.font = `600 14px ${getComputedStyle(document.body).fontFamily}`;
  const pieces = DATA.places.flatMap((place) => piecesOf(place.name));
  return Math.max(NARROWEST[MAIN_KIND], greatest(pieces.map((piece) => ruler.measureText(piece).width)) + 24);
}

function chunks(items, size) {
  const rows = [];
  for (let first = 0; first < items.length; first += size) {
    rows.push(items.slice(first, first + size));
  }
  return rows;
}

// A map keeps its places' directions from each other. A line winds to and fro.
function gridRows(across) {
  const [places] = DATA.layout.groups;
  const positions = DATA.layout.positions;
  if (positions.length === 0) {
    return chunks(places, across).map((row, number) => {
      const filled = [...row, ...Array(across - row.length).fill(null)];
      return number % 2 ? filled.reverse() : filled;
    });
  }
  const along = (axis) => (one, other) => positions[one][axis] - positions[other][axis];
  const rows = chunks([...places.keys()].sort(along(1)), Math.min(across, Math.ceil(Math.sqrt(1.5 * places.length))));
  return rows.map((row) => row.sort(along(0)).map((at) => places[at]));
}

function centreOf(box) {
  return { x: box.left + box.width / 2, y: box.top + box.height / 2 };
}

// Where the line from a box's centre to a point crosses its border.
function borderTowards(box, point) {
  const centre = centreOf(box);
  const x = point.x - centre.x;
  const y = point.y - centre.y;
  const share = Math.min(box.width / 2 / Math.abs(x), box.height / 2 / Math.abs(y));
  return { x: centre.x + share * x, y: centre.y + share * y };
}

// A slight arc, so that a link does not seem to end at a card in between.
function arcBetween(from, to) {
  const [start, end] = [centreOf(from), centreOf(to)];
  const bend = { x: (start.x + end.x) / 2 + (end.y - start.y) * 0.09, y: (start.y + end.y) / 2 - (end.x - start.x) * 0.09 };
  const [first, last] = [borderTowards(from, bend), borderTowards(to, bend)];
  return `M${first.x} ${first.y}Q${bend.x} ${bend.y} ${last.x} ${last.y}`;
}

// From tier to tier through these boxes. `along` is the direction in which the tiers follow each other.
function curveThrough(boxes, isAcross) {
  const spans = boxes.map((box) => {
    const centre = centreOf(box);
    if (isAcross) {
      return { near: box.left, far: box.left + box.width, side: centre.y };
    }
    return { near: box.top, far: box.top + box.height, side: centre.x };
  });
  if (spans[0].near > spans.at(-1).near) {
    for (const span of spans) {
      [span.near, span.far] = [span.far, span.near];
    }
    spans[0].side += RETURN_SHIFT;
    spans.at(-1).side += RETURN_SHIFT;
  }
  const point = (along, side) => (isAcross ? `${along} ${side}` : `${side} ${along}`);
  let path = `M${point(spans[0].far, spans[0].side)}`;
  spans.slice(1).forEach((span, at) => {
    const middle = (spans[at].far + span.near) / 2;
    path += `C${point(middle, spans[at].side)} ${point(middle, span.side)} ${point(span.near, span.side)}`;
    if (span !== spans.at(-1)) {
      path += `L${point(span.far, span.side)}`;
    }
  });
  return path;
}

// A link, as points at equal distances.
class Path {
  constructor(shape) {
    const length = shape.getTotalLength();
    this.points = Array.from({ length: POINTS_IN_PATH + 1 }, (_, at) => shape.getPointAtLength((length * at) / POINTS_IN_PATH));
  }

  at(share) {
    const before = Math.min(Math.floor(share * POINTS_IN_PATH), POINTS_IN_PATH - 1);
    const rest = share * POINTS_IN_PATH - before;
    const [one, other] = this.points.slice(before, before + 2);
    return { x: one.x + (other.x - one.x) * rest, y: one.y + (other.y - one.y) * rest };
  }
}

// A canvas as large as the network. The browser keeps no pixels for one that is never drawn on.
class Layer {
  constructor(parent) {
    this.canvas = addElement(parent, "canvas");
    this.pen = this.canvas.getContext("2d");
  }

  resize({ width, height }) {
    Object.assign(this, { width, height });
    this.canvas.width = Math.round(width * devicePixelRatio);
    this.canvas.height = Math.round(height * devicePixelRatio);
    this.pen.scale(devicePixelRatio, devicePixelRatio);
  }

  clear() {
    this.pen.clearRect(0, 0, this.width, this.height);
  }
}

class Network {
  constructor(element, run) {
    this.element = element;
    this.run = run;
    this.links = addShape(element, "svg", { class: "routes", "aria-hidden": "true" });
    this.under = new Layer(element);
    this.body = addElement(element, "div");
    this.shelf = addElement(element, "div", "shelf");
    this.places = run.histories.map((history, number) => addPlace(this.shelf, number, history));
    for (const number of run.lacks) {
      this.places[number].element.classList.add("absent");
    }
    this.pools = run.pools.map((pool) => new PoolCard(this.shelf, pool));
    this.over = new Layer(element);
  }

  // Finds where the dots and the links go, once the cards are in place.
  measure() {
    const trays = [...this.places, ...this.pools].flatMap((card) => card.trays);
    trays.forEach((tray) => tray.fit());
    trays.forEach((tray) => tray.resize());
    const origin = this.element.getBoundingClientRect();
    trays.forEach((tray) => tray.measure(origin));
    this.drawLinks(origin);
    this.under.resize(origin);
    this.over.resize(origin);
  }

  // Tiers run from left to right where they fit, and else from the top down.
  arrange() {
    const { form, groups } = DATA.layout;
    const width = this.element.clientWidth;
    const card = Math.min(leastCardWidth(), width);
    const gap = GAP[MAIN_KIND];
    const across = Math.max(1, Math.floor((width + gap) / (card + gap)));
    this.isAcross = form === "tiers" && groups.length <= across;
    this.body.className = `as-${form} ${this.isAcross ? "rightward" : "downward"}`;
    this.element.style.setProperty("--card", `${card}px`);
    this.element.style.setProperty("--gap", `${gap}px`);
    this.body.replaceChildren();
    this.stops = this.places.map((place) => place.element);
    for (const group of form === "grid" ? gridRows(across) : groups) {
      const row = addElement(this.body, "div", "row");
      for (const stop of group) {
        if (stop === null) {
          addElement(row, "div", "place absent");
        } else if (stop < this.places.length) {
          row.append(this.stops[stop]);
        } else {
          this.stops[stop] = addElement(row, "div", "lane");
        }
      }
    }
  }

  drawLinks(origin) {
    const boxOf = (stop) => {
      const box = this.stops[stop].getBoundingClientRect();
      return { left: box.left - origin.left, top: box.top - origin.top, width: box.width, height: box.height };
    };
    const routes = new Map(this.run.links.map((link) => [link, DATA.layout.routes[link]]));
    const boxes = new Map([...routes].map(([link, route]) => [link, route.map(boxOf)]));
    const isMap = DATA.layout.form === "grid" && MAIN_KIND === "level" && !USUAL_SHIPMENT;
    this.links.replaceChildren();
    this.paths = new Map();
    this.linkBetween = new Map();
    for (const [link, route] of routes) {
      const stops = boxes.get(link);
      if (isMap && this.pathBetween(route.at(-1), route[0])) {
        continue; // Nothing moves on a map, so one line serves both ways.
      }
      const d = DATA.layout.form === "grid" ? arcBetween(...stops) : curveThrough(stops, this.isAcross);
      this.paths.set(link, new Path(addShape(this.links, "path", { d })));
      this.linkBetween.set(`${route[0]} ${route.at(-1)}`, link);
    }
  }

  pathBetween(source, target) {
    return this.paths.get(this.linkBetween.get(`${source} ${target}`));
  }

  show(time) {
    for (const card of [...this.places, ...this.pools]) {
      card.show(time);
    }
  }
}
