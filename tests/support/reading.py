"""A page as its reader meets it: as text, on a screen, and on paper."""

import html
import re
import unicodedata
from collections import Counter

# Each word is measured where the browser has put it.
_FAULTS = r"""() => {
  const faults = new Set(), range = document.createRange();
  if (document.documentElement.scrollWidth > innerWidth) faults.add("the page is wider than the screen");
  const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  while (walker.nextNode()) {
    const node = walker.currentNode, parent = node.parentElement;
    if (parent.closest("style, title, pre") || !parent.checkVisibility()) continue;
    const room = parent.closest("td, th, .card, figure, body").getBoundingClientRect();
    for (const word of node.data.matchAll(/[\p{L}\p{N}_]+([.,:][0-9]+)*%?/gu)) {
      range.setStart(node, word.index);
      range.setEnd(node, word.index + word[0].length);
      const boxes = [...range.getClientRects()].filter(box => box.width);
      if (boxes.some(box => box.top >= boxes[0].bottom - 2)) faults.add(`broken: ${word[0]}`);
      const slack = parent.closest("svg") ? 10 : 1;
      const left = Math.max(room.left - slack, 0), right = Math.min(room.right + slack, innerWidth);
      if (boxes.some(box => box.left < left || box.right > right)) faults.add(`cut off: ${word[0]}`);
      if (boxes.some(box => box.height < 10)) faults.add(`too small: ${word[0]}`);
    }
  }
  for (const svg of document.querySelectorAll(".chart div > svg, th > svg")) {
    const labels = [...svg.querySelectorAll("text")];
    const texts = labels.map(text => [text.textContent, text.getBoundingClientRect()]);
    texts.forEach(([name, one], at) => texts.slice(0, at).forEach(([otherName, other]) => {
      const across = Math.min(one.right, other.right) - Math.max(one.left, other.left);
      const down = Math.min(one.bottom, other.bottom) - Math.max(one.top, other.top);
      if (across > 3 && down > 4) faults.add(`overlapping: ${name} and ${otherName}`);
    }));
  }
  return [...faults];
}"""

_UNFOLD = "document.querySelectorAll('details').forEach(each => each.open = true)"
_PRINTABLE = """all => all.map(each => {
  const copy = each.cloneNode(true);
  copy.querySelectorAll("svg").forEach(svg => svg.remove());
  return copy.textContent;
})"""


def text_of(path):
    """The words of a page, with single spaces between them."""
    page = re.sub(r"<(style|title).*?</\1>|<wbr>", "", path.read_text("utf-8"), flags=re.S)
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", page)).split())


def faults_on_screen(page, width):
    """What is cut off, broken in mid-word, too small to read or written over, with nothing folded away."""
    before = page.viewport_size
    page.set_viewport_size({"width": width, "height": 800})
    page.evaluate(_UNFOLD)
    faults = page.evaluate(_FAULTS)
    page.set_viewport_size(before)
    return faults


def lost_in_print(page):
    """The cells and warnings that the text of the page's PDF has less often than the page does."""
    import pypdfium2

    document = pypdfium2.PdfDocument(page.pdf(format="A4"))
    printed = _squeezed("".join(sheet.get_textpage().get_text_range() for sheet in document))
    texts = Counter(map(_squeezed, page.locator("td, #warnings li").evaluate_all(_PRINTABLE)))
    return [text for text, count in texts.items() if printed.count(text) < count]


def _squeezed(text):
    """Without what a line's end adds or takes. The PDF's reader marks a hyphen there with \\ufffe."""
    return re.sub(r"[\s\ufffe\x02-]+", "", unicodedata.normalize("NFKC", text))
