import pytest

from tests.python.conftest import cell, shared_home, simulate  # noqa: F401

READ_AT = """times => times.map(time => {
  const slider = document.getElementById("time");
  slider.value = time;
  slider.dispatchEvent(new Event("input"));
  return [...document.querySelectorAll(".panel")].map(panel => {
    const places = [...panel.querySelectorAll(".place[data-place]:not(.absent)")].map(place => {
      const figures = [...place.querySelectorAll("[data-quantity]")];
      const pairs = figures.map(each => [each.dataset.quantity, +each.textContent.replaceAll(",", "")]);
      const alert = place.querySelector(".alert")?.textContent;
      return [place.dataset.place, Object.fromEntries(alert ? [...pairs, ["alert", alert]] : pairs)];
    });
    return Object.fromEntries(places);
  });
})"""

FAULTS = """() => {
  const faults = [];
  const width = document.documentElement.clientWidth;
  if (document.documentElement.scrollWidth > width) faults.push("the page scrolls sideways");
  const overlap = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1
    && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 1;
  const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  while (walker.nextNode()) {
    const parent = walker.currentNode.parentElement;
    if (parent.closest("script, noscript, select")) continue;
    const frame = (parent.closest(".place, .total") ?? document.body).getBoundingClientRect();
    const trays = [...parent.closest(".place")?.querySelectorAll(".tray") ?? []];
    for (const word of walker.currentNode.data.matchAll(/[\\p{L}\\d]+/gu)) {
      const range = document.createRange();
      range.setStart(walker.currentNode, word.index);
      range.setEnd(walker.currentNode, word.index + word[0].length);
      const box = range.getBoundingClientRect();
      if (range.getClientRects().length > 1) faults.push(`${word} is broken`);
      if (box.left < frame.left - 1 || box.right > frame.right + 1) faults.push(`${word} is cut`);
      if (trays.some(tray => overlap(box, tray.getBoundingClientRect()))) faults.push(`${word} is hidden`);
    }
  }
  const parts = [...document.querySelectorAll(".place, .controls > *")];
  const boxes = parts.map(each => each.getBoundingClientRect());
  boxes.forEach((box, at) => {
    if (box.left < 0 || box.right > width) faults.push("a box is off the screen");
    if (boxes.slice(at + 1).some(other => overlap(box, other))) faults.push("two boxes overlap");
  });
  return faults;
}"""


class Viewer:
    """A replay in Chromium, read as a person would read it."""

    def __init__(self, page):
        self.page = page

    def open(self, path):
        self.page.set_viewport_size({"width": 1280, "height": 900})
        self.page.goto(path.as_uri())
        return self

    def at(self, *times):
        """For each time and each variant, the figures on each place's card."""
        return self.page.evaluate(READ_AT, [float(time) for time in times])

    def texts(self, selector):
        return self.page.locator(selector).all_text_contents()

    def faults(self, time):
        """What is cut off, broken or overlaid on a phone or on a laptop."""
        found = []
        for width in (390, 1280):
            self.page.set_viewport_size({"width": width, "height": 900})
            self.page.evaluate(
                "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"
            )
            self.at(time)
            found += [f"{width}: {fault}" for fault in self.page.evaluate(FAULTS)]
        return found


@pytest.fixture
def viewer(browser):
    """No page may raise an error, or ask for anything."""
    page = browser.new_page(offline=True)
    troubles = []
    page.on("pageerror", lambda error: troubles.append(error.stack))
    page.on("request", lambda request: request.is_navigation_request() or troubles.append(request.url))
    yield Viewer(page)
    page.close()
    assert troubles == []
