"""A MkDocs hook that fills the reference pages from the code.

A list item that starts with a name such as `pdd_nn.minimize` adds that object's docstring to the page. A
class shows its own documented members, or those in a comment `<!-- members: a b -->` at the item's end. A
line `<!-- generated: NAME -->` becomes the output of the function with this name in `GENERATORS`.
"""

import inspect
import math
import re
from collections.abc import Iterator
from dataclasses import Field
from typing import Any

import typer

from pdd_nn.cli.main import app
from pdd_nn.core.parameters import parameter_fields
from pdd_nn.frameworks import FRAMEWORKS
from pdd_nn.optimizers import OPTIMIZERS
from pdd_nn.optimizers.pymoo.named import ALGORITHMS

_ITEM = re.compile(r"^- `(pdd_nn\.[\w.]+)`(.*(?:\n  .*)*)", re.M)


def listed(markdown: str) -> dict[str, list[str] | None]:
    """The objects that a page lists, each with the members that it names."""
    return {
        path: members[1].split() if (members := re.search(r"<!-- members:(.*?)-->", rest, re.S)) else None
        for path, rest in _ITEM.findall(markdown)
    }


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    if not page.file.src_uri.startswith("reference/"):
        return markdown
    page.meta["search"] = {"boost": 0.3}  # a search should lead to the guides first
    entries = [_entry(path, members) for path, members in listed(markdown).items()]
    markdown = _ITEM.sub(
        lambda item: f"- [`{item[1]}`](#{item[1]}){item[2].partition('<!--')[0].rstrip()}", markdown
    )
    markdown = re.sub(r"<!-- generated: (\w+) -->", lambda mark: "\n\n".join(GENERATORS[mark[1]]()), markdown)
    return "\n\n".join([markdown, *entries])


def _entry(path: str, members: list[str] | None) -> str:
    if members is None:
        return f'::: {path}\n    options: {{filters: ["!^_"]}}'
    return f"::: {path}\n    options: {{members: {members}, inherited_members: true}}"


def commands() -> Iterator[str]:
    group: Any = typer.main.get_command(app)
    for name, command in group.commands.items():
        arguments = [
            _metavar(item) if item.required else f"[{_metavar(item)}]"
            for item in command.params
            if _is_argument(item)
        ]
        yield f"## pdd-nn {name}"
        yield f"```text\npdd-nn {name} {' '.join(arguments)} [OPTIONS]\n```"
        yield inspect.cleandoc(command.help)
        panels: dict[str, list[str]] = {}
        for item in command.params:
            title = "Arguments" if _is_argument(item) else item.rich_help_panel or "Options"
            panels.setdefault(title, []).append(_parameter(item))
        for title, items in panels.items():
            yield f"**{title}**"
            yield "\n".join(items)


def _is_argument(item: Any) -> bool:
    return item.param_type_name == "argument"


def _metavar(item: Any) -> str:
    return item.metavar or (item.name.upper() if _is_argument(item) else "VALUE")


def _parameter(item: Any) -> str:
    default = item.show_default if isinstance(item.show_default, str) else item.default
    if _is_argument(item):
        usage = _metavar(item)
    elif item.is_flag:
        usage, default = " / ".join(item.opts + item.secondary_opts), "on" if default else None
    else:
        usage = f"{item.opts[0]} {_metavar(item)}"
    notes = f" Default: {default}." * (
        default is not None
    ) + f" Environment variable: `{item.envvar}`." * bool(item.envvar)
    return f"- `{usage}` – {item.help}{notes}"


def optimizers() -> Iterator[str]:
    for name, kind in OPTIMIZERS.items():
        yield from _optimizer(name, kind)


def frameworks() -> Iterator[str]:
    for name, kind in FRAMEWORKS.items():
        yield from _optimizer(name, kind)
        yield "Names: " + ", ".join(f"`{name}-{inner}`" for inner in kind.wraps or OPTIMIZERS) + "."


def pymoo() -> Iterator[str]:
    yield "\n".join(
        f"- `pymoo:{name}` – {entry.summary}{' It needs numba.' * entry.needs_numba}"
        for name, entry in ALGORITHMS.items()
    )


def _optimizer(name: str, kind: type) -> Iterator[str]:
    yield f"### {name}"
    yield inspect.getdoc(kind) or ""
    yield "\n".join(
        f"- `{spec.name}={str(spec.default).lower()}` – {spec.metadata['doc']}{_allowed(spec)}"
        for spec in parameter_fields(kind)
    )


def _allowed(spec: Field[Any]) -> str:
    low, high, choices = (spec.metadata[rule] for rule in ("low", "high", "choices"))
    if choices:
        return f" (one of {', '.join(f'`{choice}`' for choice in choices)})"
    if math.isfinite(high):
        return f" (from {low:g} to {high:g})"
    return f" (at least {low:g})" if math.isfinite(low) else ""


GENERATORS = {generator.__name__: generator for generator in (commands, optimizers, frameworks, pymoo)}
