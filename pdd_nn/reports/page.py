"""Self-contained HTML pages. A template extends base.html, and all that it is given is escaped."""

from base64 import b64encode
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from pdd_nn.version import __version__


def render_page(template: str, *, title: str, **values: Any) -> str:
    """In the template, `<img src="{{ png | inline }}">` embeds the bytes of a PNG."""
    environment = Environment(
        loader=PackageLoader("pdd_nn.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,  # a template is rendered once
    )
    environment.filters["inline"] = lambda png: f"data:image/png;base64,{b64encode(png).decode()}"
    environment.filters["thousands"] = "{:,}".format
    return environment.get_template(template).render(title=title, version=__version__, **values)
