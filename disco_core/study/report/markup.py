"""The templates. Whatever they are given is escaped, in SVG as in HTML."""

from __future__ import annotations

import os
import re
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING

from disco_core.storage.cache import cache_folder
from disco_core.study.report.measures import elide, short, spelt

if TYPE_CHECKING:
    from jinja2 import BytecodeCache, Environment

# Names and error messages may hold characters that XML forbids or that UTF-8 cannot encode.
_UNWRITABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def render(template: str, **context: object) -> str:
    """Fills in one of the files in `templates/`."""
    return _UNWRITABLE.sub("\ufffd", _environment().get_template(template).render(context))


@cache
def _environment() -> Environment:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        bytecode_cache=_bytecode_cache(),
        optimized=False,  # Each template is rendered once, so compiling is most of its cost.
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"elide": elide, "short": short, "spelt": spelt, "grouped": "{:,.12g}".format}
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
