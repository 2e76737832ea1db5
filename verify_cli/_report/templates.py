"""Templates in which other people's text stays text, and all of it can be seen."""

import re

import jinja2
from markupsafe import Markup, escape

from timemark import __version__
from timemark._text import show_suspects
from verify_cli import _phrases as phrases


def load_templates(package: str) -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(package, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: _visible(value) if type(value) is str else value,
    )
    templates.globals.update(phrases=phrases, version=__version__)
    templates.filters["raised"] = _with_raised_powers
    return templates


def _visible(text: str) -> str:
    """A browser would hide these characters, or let them reorder the text."""
    return show_suspects(text.encode(errors="replace").decode())


def _with_raised_powers(sentence: str) -> Markup:
    escaped = str(escape(_visible(sentence)))
    return Markup(re.sub(r"10\^(-?[0-9]+(?:\.[0-9])?)", r"10<sup>\1</sup>", escaped))
