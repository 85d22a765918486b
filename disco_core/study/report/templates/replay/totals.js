// Figures of the whole network, each above its course over the window. The variants share a chart's scale.

const CHART = { points: 300, height: 40 };
const CHART_STEP = (DATA.end - DATA.start) / CHART.points;
const CHART_TIMES = Array.from({ length: CHART.points + 1 }, (_, point) => DATA.start + CHART_STEP * point);

function totalsToShow() {
  const totals = [];
  const add = (label, quantity, tone) => totals.push({ label, tone, at: (run, time) => run.total(quantity, time) });
  const has = (kind) => DATA.places.some((place) => place.kind === kind);
  if (has("station")) {
    add("Waiting", "waiting", "warm");
    add("In service", "serving", "cool");
  }
  if (peakOf("unserved")) {
    add("Left unserved", "unserved", "hot");
  }
  if (has("stock")) {
    add("In stock", "stock", "cool");
  }
  if (has("level")) {
    add(DATA.level, "level", "warm");
  }
  for (const label of new Set(RUNS.flatMap((run) => run.counts).map((count) => count.label))) {
    const at = (run, time) => run.counts.find((count) => count.label === label)?.total.at(time) ?? 0;
    totals.push({ label: `${label}, so far`, tone: "hot", at });
  }
  for (const total of totals) {
    total.courses = new Map(RUNS.map((run) => [run, CHART_TIMES.map((time) => total.at(run, time))]));
    const values = [...total.courses.values()].flat();
    total.top = greatest(values);
    total.bottom = -greatest(values.map((value) => -value));
  }
  return totals;
}

const TOTALS = totalsToShow();

class TotalChart {
  constructor(parent, total, run) {
    this.total = total;
    this.run = run;
    const element = addElement(parent, "div", `total ${total.tone}`);
    const words = addElement(element, "div");
    addElement(words, "span", "", total.label);
    this.number = addElement(words, "b");
    this.number.dataset.total = total.label;
    this.number.style.minWidth = `${numberText(total.top).length}ch`;
    const chart = addElement(element, "div", "course");
    if (MAIN_KIND === "stock") {
      this.markAlerts(chart);
    }
    this.addCourse(chart, "to-come");
    this.past = this.addCourse(chart, "past");
  }

  markAlerts(chart) {
    const alerts = this.run.histories.map((history) => history.alert).filter((alert) => alert.values.some(Boolean));
    const picture = this.addPicture(chart, "alerts");
    const stripes = CHART_TIMES.map((time, point) => (alerts.some((alert) => alert.at(time)) ? `M${point} 0h1V${CHART.height}h-1Z` : ""));
    addShape(picture, "path", { d: stripes.join("") });
  }

  addPicture(chart, className) {
    const viewBox = `0 0 ${CHART.points} ${CHART.height}`;
    return addShape(chart, "svg", { class: className, viewBox, preserveAspectRatio: "none" });
  }

  addCourse(chart, className) {
    const { top, bottom, courses } = this.total;
    const heightOf = (value) => (CHART.height * (top - value)) / (top - bottom || 1);
    const points = courses.get(this.run).map((value, point) => `${point} ${heightOf(value).toFixed(1)}`);
    const picture = this.addPicture(chart, className);
    addShape(picture, "path", { d: `M0 ${heightOf(0)}L${points.join("L")}V${heightOf(0)}Z` });
    return picture;
  }

  show(time) {
    setText(this.number, numberText(this.total.at(this.run, time)));
    const toCome = (100 * (DATA.end - time)) / (DATA.end - DATA.start);
    this.past.style.clipPath = `inset(0 ${toCome}% 0 0)`;
  }
}
