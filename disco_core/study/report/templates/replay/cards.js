// A place as a card, or among many as a tile. Each has an `element`, and shows itself as it is at a time.

const PITCH = DATA.places.length <= 12 ? 16 : 13; // From one job's dot to the next, in pixels.
const MOST_ROWS = 4;
const SHADES = ["#fffaf0", "#fff1c9", "#fdd17a", "#f59b3d", "#c2500a", "#6e2605"];
const LEAST_LEVEL = -greatest(RUNS.flatMap((run) => run.histories.map((history) => -history.level.trough)));
const LEVEL_RANGE = peakOf("level") - LEAST_LEVEL;
const MOST_WAITING = peakOf("waiting");

// The square root lets a small place be seen beside a large one.
function shadeOf(share) {
  return Math.ceil(Math.sqrt(share || 0) * (SHADES.length - 1));
}

// A number with a word after it.
class Figure {
  constructor(parent, quantity, word) {
    this.element = addElement(parent, "span", `figure ${quantity}`);
    this.number = addElement(this.element, "b");
    this.number.dataset.quantity = quantity;
    this.element.append(` ${word}`);
  }

  show(value) {
    if (value !== this.value) {
      this.value = value;
      this.number.textContent = numberText(value);
      this.element.classList.toggle("none", value === 0);
    }
  }
}

// The rows of dots beside a figure. It has room for the most that it ever holds, up to MOST_ROWS.
class Tray {
  constructor(parent, peak) {
    this.element = addElement(parent, "div", "tray");
    this.peak = peak;
  }

  fit() {
    this.across = Math.max(1, Math.floor(this.element.clientWidth / PITCH));
    this.rows = Math.max(1, Math.min(MOST_ROWS, Math.ceil(this.peak / this.across)));
    this.room = this.across * this.rows;
  }

  resize() {
    this.element.style.height = `${this.rows * PITCH}px`;
  }

  measure(origin) {
    const box = this.element.getBoundingClientRect();
    this.left = box.left - origin.left;
    this.top = box.top - origin.top;
  }

  spot(number) {
    const place = Math.min(number, this.room - 1);
    return {
      x: this.left + ((place % this.across) + 0.5) * PITCH,
      y: this.top + (Math.floor(place / this.across) + 0.5) * PITCH,
    };
  }
}

class Card {
  constructor(parent, number, history) {
    const place = DATA.places[number];
    this.history = history;
    this.peaks = PEAKS[number];
    this.element = addElement(parent, "div", `place ${place.kind}`);
    this.element.dataset.place = place.name;
    addName(this.element, place.name);
    this.figures = {};
    this.trays = [];
  }

  addFigure(parent, quantity, word) {
    this.figures[quantity] = new Figure(parent, quantity, word);
  }

  addAlert(parent) {
    if (this.peaks.hasAlert) {
      this.alert = addElement(parent, "div", "alert");
    }
  }

  show(time) {
    for (const [quantity, figure] of Object.entries(this.figures)) {
      figure.show(this.history[quantity].at(time));
    }
    if (this.alert) {
      const text = this.history.alert.at(time);
      setText(this.alert, text);
      this.element.classList.toggle("troubled", text !== "");
    }
  }
}

class StationCard extends Card {
  constructor(parent, number, history) {
    super(parent, number, history);
    this.queue = this.addLine("waiting", "waiting", this.peaks.waiting);
    this.seats = this.addLine("serving", "in service", Math.max(this.peaks.seated, this.peaks.servers));
    const foot = addElement(this.element, "div", "foot");
    if (this.peaks.blocked) {
      this.addFigure(foot, "blocked", "blocked");
    }
    if (this.peaks.unserved) {
      this.addFigure(foot, "unserved", "left unserved");
    }
    this.addAlert(foot);
  }

  addLine(quantity, word, peak) {
    const line = addElement(this.element, "div", "line");
    this.addFigure(line, quantity, word);
    line.style.setProperty("--digits", numberText(Math.max(this.peaks.waiting, this.peaks.seated)).length);
    this.trays.push(new Tray(line, peak));
    return this.trays.at(-1);
  }
}

class StockCard extends Card {
  constructor(parent, number, history) {
    super(parent, number, history);
    this.bar = addElement(addElement(this.element, "div", "gauge"), "div", "content");
    const foot = addElement(this.element, "div", "foot");
    this.addFigure(foot, "stock", "in stock");
    if (this.peaks.short) {
      this.addFigure(foot, "short", "short");
    }
    this.addAlert(foot);
  }

  show(time) {
    super.show(time);
    this.bar.style.transform = `scaleX(${Math.max(0, this.history.stock.at(time) / this.peaks.stock || 0)})`;
    this.element.classList.toggle("is-short", this.history.short.at(time) > 0);
  }
}

class LevelCard extends Card {
  constructor(parent, number, history) {
    super(parent, number, history);
    this.addFigure(this.element, "level", "");
    this.addAlert(this.element);
  }

  show(time) {
    super.show(time);
    const shade = shadeOf((this.history.level.at(time) - LEAST_LEVEL) / LEVEL_RANGE);
    this.element.style.background = SHADES[shade];
    this.element.classList.toggle("dark", shade >= SHADES.length - 2);
  }
}

// Servers that several stations share.
class PoolCard {
  constructor(parent, pool) {
    this.pool = pool;
    this.element = addElement(parent, "div", "place pool");
    this.element.dataset.pool = pool.name;
    addName(this.element, pool.name);
    const line = addElement(this.element, "div", "line");
    this.words = addElement(line, "span", "figure");
    const namesakes = RUNS.flatMap((run) => run.pools).filter((each) => each.name === pool.name);
    const peak = greatest(namesakes.flatMap((each) => [each.size.peak, each.busy.peak]));
    line.style.setProperty("--digits", 2 * numberText(peak).length - 1);
    this.seats = new Tray(line, peak);
    this.trays = [this.seats];
  }

  show(time) {
    const busy = numberText(this.pool.busy.at(time));
    const size = this.pool.size.at(time);
    setText(this.words, size ? `${busy} of ${numberText(size)} busy` : `${busy} busy`);
  }
}

class Tile {
  constructor(parent, number, history) {
    this.place = DATA.places[number];
    this.history = history;
    this.peaks = PEAKS[number];
    this.element = addElement(parent, "div", "tile");
    this.element.dataset.place = this.place.name;
    this.element.addEventListener("pointerenter", () => (this.element.title = this.words()));
    this.trays = [];
  }

  words() {
    const quantity = { station: "waiting", stock: "stock", level: "level" }[this.place.kind];
    return `${this.place.name}: ${numberText(this.history[quantity].at(this.time))}`;
  }

  colour(time) {
    const history = this.history;
    if (history.alert.at(time) || history.short.at(time) > 0) {
      return "var(--bad)";
    }
    if (this.place.kind === "stock") {
      const tenths = Math.ceil((10 * history.stock.at(time)) / this.peaks.stock || 0);
      return `rgb(0 114 178 / ${0.08 + 0.09 * tenths})`;
    }
    if (this.place.kind === "station") {
      return SHADES[shadeOf(history.waiting.at(time) / MOST_WAITING)];
    }
    return SHADES[shadeOf((history.level.at(time) - LEAST_LEVEL) / LEVEL_RANGE)];
  }

  show(time) {
    this.time = time;
    const colour = this.colour(time);
    if (colour !== this.shown) {
      this.shown = colour;
      this.element.style.background = colour;
    }
  }
}

function addPlace(parent, number, history) {
  if (DATA.layout.form === "tiles") {
    return new Tile(parent, number, history);
  }
  const Kind = { station: StationCard, stock: StockCard, level: LevelCard }[DATA.places[number].kind];
  return new Kind(parent, number, history);
}
