"""What the site has beyond these pages: the README, the docstrings, and typeset mathematics."""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent


def on_files(files, config):
    readme = (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "](")
    names = re.findall(r"from (\S+) import (\w+)", (ROOT / "jaxomni/__init__.pyi").read_text())
    entries = (
        f"::: jaxomni{module}.{name}" for module, name in sorted(names, key=_functions_first)
    )
    for name, content in (("index", readme), ("api", "# Every name\n\n" + "\n\n".join(entries))):
        files.append(File.generated(config, f"{name}.md", content=content))
    return files


def _functions_first(entry):
    return entry[1].swapcase()


def on_page_markdown(markdown, **_):
    """Files outside these pages are not part of the site."""
    return re.sub(r"\[([^]]+)\]\(\.\./[^)]+\)", r"`\1`", markdown)


def on_page_content(content, **_):
    """As MathML, which a browser sets with no script and no network."""

    def typeset(match):
        formula = html.unescape(match[2])
        return (
            convert(formula)
            if match[1] == "span"
            else f"<p>{convert(formula, display='block')}</p>"
        )

    pattern = r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>'
    return re.sub(pattern, typeset, content, flags=re.DOTALL)
