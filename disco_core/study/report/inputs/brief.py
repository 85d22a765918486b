"""An answer and one table, as a terminal or a notebook shows them."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

_MOST_WARNINGS = 6


class Brief(NamedTuple):
    """`lead` has sentences, each after its topic. The first `text_columns` of the table hold no figures."""

    name: str
    headline: str
    lead: Sequence[tuple[str, str]]
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1

    def html(self, warnings: Sequence[str]) -> str:
        """For a notebook, whose colours it takes."""
        parts = [f"<p><b>{escape(self.headline)}</b></p>"]
        parts += [f"<p>{escape(': '.join(filter(None, line)))}</p>" for line in self.lead]
        if self.rows:
            body = "".join(self._row(row, "td") for row in self.rows)
            parts.append(f"<table><thead>{self._row(self.header, 'th')}</thead><tbody>{body}</tbody></table>")
        if warnings:
            items = "".join(f"<li>{escape(warning)}</li>" for warning in warnings[:_MOST_WARNINGS])
            parts.append(f'<ul style="border-left: 4px solid #e69f00">{items}</ul>')
        return f'<div class="disco-results tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    def _row(self, texts: Sequence[str], tag: str) -> str:
        cells = []
        for at, text in enumerate(texts):
            side = "right"
            if at < self.text_columns:
                side = "left"
            cells.append(f'<{tag} style="text-align: {side}">{escape(text)}</{tag}>')
        return f"<tr>{''.join(cells)}</tr>"
