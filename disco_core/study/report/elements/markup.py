"""The templates. Whatever they are given is escaped, in SVG as in HTML."""

from __future__ import annotations

import os
import re
from contextlib import suppress
from functools import cache
from html import escape
from typing import TYPE_CHECKING

from markupsafe import Markup

from disco_core.storage.cache import cache_folder
from disco_core.study.report.elements.table import LONGEST_WORD, WIDTHS_PX, Cell, Column
from disco_core.study.wording.measures import split_figure
from disco_core.study.wording.phrases import elide

if TYPE_CHECKING:
    from jinja2 import BytecodeCache, Environment

# Names and error messages may hold characters that XML forbids or that UTF-8 cannot encode.
_UNWRITABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_LONG_WORD = re.compile(rf"(\S{{{LONGEST_WORD + 1},}})")
_PIECE = re.compile(rf".{{1,{LONGEST_WORD - 1}}}[._/>=+,:\\]|.{{1,{LONGEST_WORD}}}")
_WITHIN_FIGURE = re.compile(r"(?<=\d) (?=(?:ms|s|min|h|points)\b)|(?<=±) ")
_LONG_CELL = 40


def render(template: str, **context: object) -> str:
    """Fills in one of the files in `templates/`."""
    return _UNWRITABLE.sub("\ufffd", _environment().get_template(template).render(context))


def _breakable(text: str) -> str:
    """The text as HTML. A long word, such as a path, may be broken after its punctuation."""
    if len(text) <= LONGEST_WORD:
        return escape(text, quote=False)
    parts = _LONG_WORD.split(text)
    parts[::2] = [escape(between, quote=False) for between in parts[::2]]
    parts[1::2] = ["<wbr>".join(map(escape, _PIECE.findall(word))) for word in parts[1::2]]
    return _WITHIN_FIGURE.sub("\N{NO-BREAK SPACE}", "".join(parts))


def _figure(text: str) -> str:
    """A measure's text as HTML, with its half-width in small type."""
    value, spread = split_figure(escape(text, quote=False))
    value = value.replace(" to ", "</span> to <span>")
    if spread:
        return f"<span>{value}</span> <small>{spread}</small>"
    return f"<span>{value}</span>"


def _cell(cell: Cell, column: Column) -> Markup:
    """A table has thousands of cells, and a macro would take five times as long."""
    classes = [column.holds, cell.style]
    content = ""
    if column.holds != "number":
        content = _breakable(cell.text)
    elif cell.text:
        content = _figure(cell.text)
    if cell.swatch:
        content = f'<i style="background: {escape(cell.swatch)}"></i>{content}'
    if cell.remark:
        content += f' <em class="{cell.tone}">{_breakable(cell.remark)}</em>'
    else:
        classes.append(cell.tone)
    if len(cell.text) > _LONG_CELL:
        classes.append("long")
    names = escape(" ".join(filter(None, classes)))
    return Markup(f'<td class="{names}" data-name="{escape(column.label)}">{content}</td>')


@cache
def _environment() -> Environment:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader("disco_core.study.report"),
        autoescape=True,
        undefined=StrictUndefined,
        bytecode_cache=_bytecode_cache(),
        optimized=False,  # Each template is rendered once, so compiling is most of its cost.
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "elide": elide,
        "grouped": "{:,.12g}".format,
        "breakable": lambda text: Markup(_breakable(text)),
        "figure": lambda text: Markup(_figure(text)),
        "cell": _cell,
    }
    environment.globals |= {"zip": zip, "table_widths": WIDTHS_PX}
    return environment


def _bytecode_cache() -> BytecodeCache | None:
    """Jinja compiles a template again when its source has changed."""
    from jinja2 import FileSystemBytecodeCache

    with suppress(OSError):
        folder = cache_folder() / "templates"
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return FileSystemBytecodeCache(str(folder))
    return None
