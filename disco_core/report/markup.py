"""The templates. Whatever they are given is escaped, in SVG as in HTML."""

from __future__ import annotations

import re
from functools import cache
from typing import TYPE_CHECKING

from disco_core.report.measures import elide, short

if TYPE_CHECKING:
    from jinja2 import Environment

# Names and error messages may hold characters that XML forbids or that UTF-8 cannot encode.
_UNWRITABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def render(template: str, **context: object) -> str:
    return _UNWRITABLE.sub("\ufffd", _environment().get_template(template).render(context))


@cache
def _environment() -> Environment:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        optimized=False,  # Each template is rendered once, so compiling is most of its cost.
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"elide": elide, "short": short, "grouped": "{:,.12g}".format}
    return environment
