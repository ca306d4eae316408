"""HTML from templates that escape everything, so that users' text stays text."""

import base64
import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from jaxomni.report.tables import Table

_TEMPLATES = Environment(
    loader=PackageLoader("jaxomni.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
)
_TEMPLATES.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
_TEMPLATES.filters["base64"] = lambda content: base64.b64encode(content).decode()


def _unbroken(text: str) -> Markup:
    """A browser would break a date or an option at any of its dashes."""
    dated = re.sub(r"\d{4}-\d\d-\d\d", r"<time>\g<0></time>", str(escape(text)))
    return Markup(re.sub(r"(?<![\w-])--[a-z]+(-[a-z]+)*", r"<kbd>\g<0></kbd>", dated))


_TEMPLATES.filters["unbroken"] = _unbroken


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    svg: bytes


def tables_html(tables: Sequence[Table]) -> str:
    return _TEMPLATES.get_template("tables.html").render(tables=tables)


def page_html(**parts: Any) -> str:
    sortable = any(getattr(x, "sortable", False) for one in parts["sections"] for x in one.items)
    script = (resources.files("jaxomni.report") / "templates/catalogue.js").read_text() * sortable
    # The page's policy lets this one script run, and no other.
    digest = hashlib.sha256(script.encode()).digest()
    return _TEMPLATES.get_template("page.html").render(parts, script=Markup(script), digest=digest)
