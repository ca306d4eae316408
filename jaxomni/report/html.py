"""HTML from templates that escape everything, so that users' text stays text."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from jaxomni.report.tables import Table

_TEMPLATES = Environment(
    loader=PackageLoader("jaxomni.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
)
_TEMPLATES.filters["base64"] = lambda content: base64.b64encode(content).decode()


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    png: bytes


def tables_html(tables: Sequence[Table]) -> str:
    return _TEMPLATES.get_template("tables.html").render(tables=tables)


def page_html(**parts: Any) -> str:
    return _TEMPLATES.get_template("page.html").render(parts)
