"""The frame of every page: the answer first, then what to beware of, then sections."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Literal, NamedTuple, Protocol

from disco_core.study.report.elements.markup import render
from disco_core.study.wording.measures import split_figure

_LONGEST_FIGURE, _LONGEST_WORD = 11, 14


class Block(Protocol):
    """A chart, a table, a text or facts. Its `kind` names the macro in `blocks.html` that writes it."""

    @property
    def kind(self) -> str: ...


class Text(NamedTuple):
    """A paragraph. A "note" is small and grey, and "code" keeps its lines."""

    text: str
    style: Literal["plain", "note", "heading", "code"] = "plain"
    kind: str = "text"


class Facts(NamedTuple):
    """Short texts, each under its name."""

    pairs: Mapping[str, str]
    kind: str = "facts"


class Card(NamedTuple):
    """A figure that the page leads with. `value` is a measure's text, and `subject` says whose it is."""

    title: str
    value: str
    remark: str = ""
    subject: str = ""
    swatch: str = ""

    @property
    def is_long(self) -> bool:
        """Whether its figure or a word needs more room than half a phone has."""
        figure, _ = split_figure(self.value)
        words = f"{self.title} {self.subject} {self.remark}".split()
        return len(figure) > _LONGEST_FIGURE or max(map(len, words), default=0) > _LONGEST_WORD


class Section(NamedTuple):
    """A heading, a `note` under it, and blocks. Charts stand two abreast. `id` is its anchor."""

    title: str
    blocks: Sequence[Block]
    note: str = ""
    id: str = ""

    @property
    def lines(self) -> Iterable[tuple[bool, Iterable[Block]]]:
        """The blocks in runs, each with whether they are of half the width."""
        return groupby(self.blocks, lambda block: getattr(block, "is_half", False))


class Page(NamedTuple):
    """One file with no scripts and no outside resources. All its texts are escaped.

    `name` is the study's and `about` says in a few words what was run. `headline` is the answer, in a line
    or two, and `lead` has the sentences that back it, each with a word or two to put before it, or none.
    `certainty` says how sure that is. A section with no blocks is left out.
    """

    name: str
    about: str
    headline: str
    lead: Sequence[tuple[str, str]] = ()
    certainty: str = ""
    cards: Sequence[Card] = ()
    warnings: Sequence[str] = ()
    sections: Sequence[Section] = ()
    stamp: str = ""

    def html(self) -> str:
        """The whole document."""
        return render("page.html", page=self)
