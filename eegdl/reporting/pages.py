"""Writing a self-contained web page from a template."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path

import jinja2

from eegdl.errors import EegdlError
from eegdl.metrics import METRICS
from eegdl.storage import write_text
from eegdl.text import wording

_FILTERS = ("number", "points", "percent", "counted", "duration", "significant")
_FUNCTIONS = ("metric_heading", "metric_value", "metric_interval", "p_equals")


def page_path(name: str | Path) -> Path:
    """Return the path of a page, having checked that it cannot replace another kind of file."""
    path = Path(name).expanduser()
    if path.suffix.lower() not in (".html", ".htm"):
        raise EegdlError(f"The report is a web page, and {path} does not end in .html. Rename it.")
    return path


def write_page(path: Path, template: str, content: Mapping[str, object]) -> None:
    """Fill a template and write it. All text is escaped.

    Args:
        path: The HTML file.
        template: The name of a file in ``templates/``.
        content: The template's variables.
    """
    page = _environment().get_template(template).render(content)
    write_text(path, page.encode(errors="replace").decode())  # A file's name may not be Unicode.


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("eegdl.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    for name in _FILTERS:
        environment.filters[name] = getattr(wording, name)
    environment.filters["thousands"] = "{:,}".format
    environment.globals.update({name: getattr(wording, name) for name in _FUNCTIONS})
    environment.globals["METRICS"] = METRICS
    return environment
