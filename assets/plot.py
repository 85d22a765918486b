"""The summary's plot: each variant's mean with its 95% interval, on one scale a metric."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from html import escape

from disco_core.experiment.summary import Estimate

_ROW, _LEFT, _SPAN, _WIDTH = 20, 200, 260, 640  # In pixels.


def interval_plot(estimates: Iterable[Estimate]) -> str:
    """An SVG document."""
    panels = defaultdict(list)
    for each in estimates:
        if each.mean is not None:
            panels[each.metric].append((each.variant, each.mean, each.half_width or 0.0))
    rows = [row for metric, intervals in panels.items() for row in _panel(metric, intervals)]
    body = "".join(f'<g transform="translate(0 {_ROW * n})">{row}</g>' for n, row in enumerate(rows, 1))
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{_ROW * (len(rows) + 1)}" '
        f'font-family="sans-serif" font-size="12"><rect width="100%" height="100%" fill="white"/>{body}</svg>'
    )


def _panel(metric: str, intervals: list[tuple[str, float, float]]) -> Iterator[str]:
    low = min(mean - half_width for _, mean, half_width in intervals)
    high = max(mean + half_width for _, mean, half_width in intervals)

    def x(value: float) -> str:
        return f"{_LEFT + _SPAN * ((value - low) / (high - low) if high > low else 0.5):.1f}"

    yield f'<text x="8" y="4" font-weight="bold">{escape(metric)}</text>'
    for variant, mean, half_width in intervals:
        yield (
            f'<text x="{_LEFT - 16}" y="4" text-anchor="end">{escape(variant)}</text>'
            f'<path d="M{_LEFT} 0h{_SPAN}" stroke="#ddd"/>'
            f'<path d="M{x(mean - half_width)} 0H{x(mean + half_width)}" stroke="#4f43dd" stroke-width="2"/>'
            f'<circle cx="{x(mean)}" r="4" fill="#4f43dd"/>'
            f'<text x="{_LEFT + _SPAN + 16}" y="4">{mean:.5g}{f" ± {half_width:.2g}" if half_width else ""}</text>'
        )
