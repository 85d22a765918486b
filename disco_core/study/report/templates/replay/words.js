// Numbers and times as text, and elements that hold text. No text is ever read as markup.

const SECONDS_IN = { minute: 60, hour: 3600, day: 86400 };

const WHOLE = new Intl.NumberFormat("en-US", { maximumFractionDigits: 0 });
const SMALL = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 2 });

function numberText(number) {
  if (Math.abs(number) >= 10) {
    return WHOLE.format(number);
  }
  return SMALL.format(number);
}

function twoDigits(number) {
  return String(Math.floor(number)).padStart(2, "0");
}

function capitalised(text) {
  return text[0].toUpperCase() + text.slice(1);
}

// The clock is a date if the experiment has a start, the time since it began if it has a unit, and else a number.
function clockText(time) {
  const { unit, seconds, months, began } = DATA.clock;
  const span = DATA.end - DATA.start;
  if (began !== null && months) {
    const date = new Date(began);
    date.setUTCMonth(date.getUTCMonth() + Math.floor(time * months), 1);
    return date.toUTCString().split(" ").slice(2, 4).join(" ");
  }
  if (began !== null && seconds) {
    return dateText(new Date(began + Math.round(time * seconds * 1000)), span * seconds);
  }
  if (seconds >= 1 && seconds < SECONDS_IN.day) {
    return elapsedText(time * seconds + 1e-6, span * seconds);
  }
  const decimals = Math.min(20, Math.max(0, Math.ceil(1.5 - Math.log10(span))));
  const shown = Math.floor(time * 10 ** decimals + 1e-9) / 10 ** decimals;
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return `${capitalised(unit ?? "time")} ${shown.toLocaleString("en-US", digits)}`;
}

function dateText(date, spanSeconds) {
  const [weekday, day, month, year, time] = date.toUTCString().split(/,? /);
  const dayText = `${weekday} ${Number(day)} ${month} ${year}`;
  if (spanSeconds > 30 * SECONDS_IN.day) {
    return dayText;
  }
  if (spanSeconds > SECONDS_IN.hour) {
    return `${dayText} ${time.slice(0, "00:00".length)}`;
  }
  return `${dayText} ${time}`;
}

function elapsedText(seconds, spanSeconds) {
  if (spanSeconds <= SECONDS_IN.hour) {
    return `${Math.floor(seconds / 60)} min ${twoDigits(seconds % 60)} s`;
  }
  const minutes = twoDigits((seconds / 60) % 60);
  const hours = Math.floor(seconds / SECONDS_IN.hour);
  if (DATA.end * DATA.clock.seconds <= 2 * SECONDS_IN.day) {
    return `${hours} h ${minutes} min`;
  }
  return `${Math.floor(hours / 24)} d ${twoDigits(hours % 24)} h ${minutes} min`;
}

// The speeds on offer: how much simulated time passes in a second, and that in words.
function speeds() {
  const { unit, seconds } = DATA.clock;
  const offered = [];
  if (seconds >= 1 && seconds <= SECONDS_IN.day) {
    const steps = [["s", 1, [1, 2, 5, 10, 30]], ["min", 60, [1, 2, 5, 10, 30]], ["h", 3600, [1, 2, 6, 12]]];
    for (const [word, length, counts] of steps) {
      offered.push(...counts.map((count) => ({ rate: (count * length) / seconds, text: `${count} ${word}` })));
    }
    return [...offered, ...roundSpeeds("day", SECONDS_IN.day / seconds, 0)];
  }
  return roundSpeeds(unit ?? "time unit", 1, -15);
}

function roundSpeeds(word, length, leastPower) {
  const offered = [];
  for (let power = leastPower; power <= 18; power++) {
    for (const count of [1, 2, 5].map((digit) => Number(`${digit}e${power}`))) {
      offered.push({ rate: count * length, text: `${numberText(count)} ${word}${count === 1 ? "" : "s"}` });
    }
  }
  return offered;
}

function addElement(parent, tag, className = "", text = "") {
  const element = document.createElement(tag);
  element.className = className;
  element.textContent = text;
  parent.append(element);
  return element;
}

function addShape(parent, tag, attributes) {
  const shape = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) {
    shape.setAttribute(name, value);
  }
  parent.append(shape);
  return shape;
}

// A name may break after a space, and after the marks that join words in code.
function piecesOf(name) {
  return name.split(/(?<=[\s_./@-])|(?=\[)/);
}

function addName(parent, name) {
  const heading = addElement(parent, "h3");
  for (const piece of piecesOf(name)) {
    heading.append(piece, document.createElement("wbr"));
  }
}

// Writing what is there already would make the browser lay the page out again.
function setText(element, text) {
  if (element.textContent !== text) {
    element.textContent = text;
  }
}
