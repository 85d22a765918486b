// The controls, and the loop that moves the clock.

const LONGEST_FRAME_MS = 100; // A tab that was hidden goes on where it was.
const WINDOW_S = 60; // How long the window takes at first, unless jobs would then be too quick to see.
const VISIT_S = 1.2;

class Panel {
  constructor(element, run) {
    this.charts = TOTALS.map((total) => new TotalChart(element.querySelector(".totals"), total, run));
    this.network = new Network(element.querySelector(".scene"), run);
    this.movers = new Movers(this.network);
  }

  show(time, elapsed) {
    this.charts.forEach((chart) => chart.show(time));
    this.network.show(time);
    this.movers.draw(time, elapsed);
  }
}

function comfortableRate() {
  const whole = (DATA.end - DATA.start) / WINDOW_S;
  const stays = RUNS[0].visits.map((visit) => visit.exit - visit.arrival).filter((stay) => stay > 0 && stay < Infinity);
  if (stays.length === 0) {
    return whole;
  }
  return Math.min(whole, Float64Array.from(stays).sort()[stays.length >> 1] / VISIT_S);
}

function offerSpeeds(select) {
  const rate = comfortableRate();
  const all = speeds();
  const distance = (speed) => Math.abs(Math.log(speed.rate / rate));
  const nearest = all.reduce((best, speed) => (distance(speed) < distance(best) ? speed : best));
  const fastest = (DATA.end - DATA.start) / 4;
  for (const speed of all) {
    if (speed === nearest || (speed.rate >= rate / 12 && speed.rate <= fastest)) {
      select.add(new Option(`${speed.text} a second`, speed.rate, false, speed === nearest));
    }
  }
}

function explainMarks(legend) {
  const add = (className, text, colour = "") => {
    const item = addElement(legend, "li");
    addElement(item, "i", className).style.background = colour;
    item.append(text);
  };
  const hasCards = DATA.layout.form !== "tiles";
  if (hasCards && MAIN_KIND === "station") {
    const isByClass = DATA.classes.length > 1 && DATA.classes.length <= CLASS_COLOURS.length;
    const names = isByClass ? DATA.classes : ["a job"];
    names.forEach((name, kind) => add("dot", name, CLASS_COLOURS[kind]));
    add("", "a free server", COLOURS.seat);
  }
  if (hasCards && peakOf("unserved")) {
    add("cross", "leaves unserved");
  }
  if (hasCards && peakOf("blocked")) {
    add("dot ring", "served, but blocked");
  }
  if (MAIN_KIND === "stock" && PEAKS.some((peaks) => peaks.hasAlert)) {
    add("", "a disruption", "#fbe3d4");
  }
  if (USUAL_SHIPMENT) {
    add("", "goods on their way, by amount", COLOURS.goods);
  }
  if (!hasCards && MAIN_KIND === "stock") {
    add("", "darker: more of its highest stock", COLOURS.goods);
    add("", "short", COLOURS.trouble);
  } else if (!hasCards || MAIN_KIND === "level") {
    const [label, least, range] = MAIN_KIND === "level" ? [DATA.level, LEAST_LEVEL, LEVEL_RANGE] : ["Waiting", 0, MOST_WAITING];
    addElement(legend, "li", "", `${label}, up to`);
    SHADES.forEach((shade, step) => add("shade", numberText(least + range * (step / (SHADES.length - 1)) ** 2), shade));
  }
}

class Player {
  constructor() {
    [this.button, this.clock, this.speed, this.slider] = ["play", "clock", "speed", "time"].map((id) => document.getElementById(id));
    this.panels = [...document.querySelectorAll(".panel")].map((element, number) => new Panel(element, RUNS[number]));
    this.time = DATA.start;
    this.frame = null;
    this.clock.style.setProperty("--letters", greatest(CHART_TIMES.map((time) => clockText(time).length)));
    offerSpeeds(this.speed);
    explainMarks(document.getElementById("legend"));
    this.button.addEventListener("click", () => this.toggle());
    this.slider.addEventListener("input", () => this.show(Math.min(Number(this.slider.value), DATA.end), 0));
    addEventListener("keydown", (event) => this.hear(event));
    addEventListener("resize", () => this.layOut());
    this.layOut();
    // A longer text may take another line, and move what is below it.
    const observer = new ResizeObserver(() => this.measure());
    this.panels.forEach((panel) => observer.observe(panel.network.element));
  }

  hear(event) {
    if (event.key === " " && [document.body, this.slider].includes(event.target)) {
      event.preventDefault();
      this.toggle();
    }
  }

  layOut() {
    this.panels.forEach((panel) => panel.network.arrange());
    this.measure();
  }

  measure() {
    this.panels.forEach((panel) => panel.network.measure());
    this.show(this.time, 0);
  }

  toggle() {
    if (this.frame === null) {
      this.play();
    } else {
      this.pause();
    }
  }

  play() {
    if (this.time >= DATA.end) {
      this.show(DATA.start, 0);
    }
    this.button.textContent = "Pause";
    let last = null;
    const step = (now) => {
      const elapsed = Math.min(now - (last ?? now), LONGEST_FRAME_MS);
      last = now;
      this.show(Math.min(this.time + (Number(this.speed.value) * elapsed) / 1000, DATA.end), elapsed);
      this.frame = requestAnimationFrame(step);
      if (this.time >= DATA.end) {
        this.pause();
      }
    };
    this.frame = requestAnimationFrame(step);
  }

  pause() {
    cancelAnimationFrame(this.frame);
    this.frame = null;
    this.button.textContent = "Play";
    this.show(this.time, 0);
  }

  show(time, elapsed) {
    this.time = time;
    this.slider.value = time;
    setText(this.clock, clockText(time));
    this.slider.setAttribute("aria-valuetext", this.clock.textContent);
    this.panels.forEach((panel) => panel.show(time, elapsed));
  }
}

new Player();
