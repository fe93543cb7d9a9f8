"""Renders the macros of panel.html."""

from pathlib import Path

import jinja2

_SOURCE = Path(__file__).with_name("panel.html").read_text("utf-8")
_MACROS = jinja2.Template(_SOURCE, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined).module


def render(macro: str, **values: object) -> str:
    """The HTML of a macro, with its values escaped."""
    return str(getattr(_MACROS, macro)(**values))
