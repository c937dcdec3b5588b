"""The examples in the README and the manual run as they are printed, and the links lead somewhere.

A page's `python` blocks, and the `pdd-nn` lines of its `sh` blocks, run in the page's order, in one namespace
and one folder. A comment on the line above a fence changes that:

    <!-- not tested: REASON -->    The block does not run.
    <!-- file: NAME -->            The block is saved as NAME, for later examples to read.
"""

import re
import shlex
import shutil
import textwrap
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import pytest

ROOT = Path(__file__).parent.parent
MANUAL = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(MANUAL.rglob("*.md"))]
OTHER_PAGES = sorted([*ROOT.glob("datasets/*.md"), *ROOT.glob("experiments/**/*.md")])
FENCE = re.compile(
    r"^(?: *<!-- (?P<mark>not tested|file): (?P<value>[^\n]+?) -->\n+)?"
    r" *```(?P<language>\w*)[^\n]*\n(?P<text>.*?)^ *```",
    re.S | re.M,
)


class Block(NamedTuple):
    language: str
    text: str
    line: int
    file: str | None


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def blocks(markdown):
    return [
        Block(
            found["language"],
            textwrap.dedent(found["text"]),
            markdown.count("\n", 0, found.start("text")),
            found["value"],
        )
        for found in FENCE.finditer(markdown)
        if found["mark"] != "not tested"
    ]


def commands(block):
    """The arguments of each `pdd-nn` line, up to any pipe or redirection."""
    lines = block.text.replace("\\\n", " ").splitlines() if block.language == "sh" else []
    return [
        list(takewhile(lambda word: word not in ("|", ">"), shlex.split(line, comments=True)[1:]))
        for line in lines
        if line.startswith("pdd-nn ")
    ]


def has_examples(page):
    return any(block.language == "python" or commands(block) for block in blocks(page.read_text("utf-8")))


def prose(markdown):
    return FENCE.sub("", markdown)


def anchors(markdown):
    """As GitHub makes them. The site is set to make the same."""
    titles = re.findall(r"^#+ (.*)", prose(markdown), re.M)
    titles = [re.sub(r"\[([^]]*)\]\([^)]*\)", r"\1", title) for title in titles]
    slugs = {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}
    return slugs | set(re.findall(r'<a id="([^"]+)"', markdown))


def broken_links(page):
    text = re.sub(r"`[^`\n]*`", "", prose(page.read_text("utf-8")))
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        file = (page.parent / target).resolve() if target else page
        if not file.exists():
            yield f"{target} does not exist"
        elif page.is_relative_to(MANUAL) and not file.is_relative_to(MANUAL):
            yield f"{target} is outside docs/, where the site cannot follow"
        elif anchor and anchor not in anchors(file.read_text("utf-8")):
            yield f"{target}#{anchor} is no heading"


@pytest.fixture
def as_in_a_checkout(sandbox, monkeypatch):
    shutil.copytree(ROOT / "datasets", sandbox / "datasets")
    monkeypatch.syspath_prepend(sandbox)


@pytest.mark.usefixtures("as_in_a_checkout")
@pytest.mark.parametrize("page", [page for page in PAGES if has_examples(page)], ids=name_of)
def test_examples(page, cli, request):
    names = {"__name__": "__main__"}
    for block in blocks(page.read_text("utf-8")):
        if block.file:
            Path(block.file).write_text(block.text, "utf-8")
        elif block.language == "python":
            # The padding makes a traceback show the page's own line.
            exec(compile("\n" * block.line + block.text, page, "exec"), names)
        else:
            for arguments in commands(block):
                if arguments[:2] == ["reproduce", "table-x"]:  # minutes of work, on data to be downloaded
                    data = request.getfixturevalue("paper_data")
                    arguments += ["--dry-run", "--problems", "climate", "--data", data]
                outcome = cli(*arguments)
                assert outcome.code == 0, (arguments, outcome.err)
    if page.name == "writing-an-optimizer.md":
        assert names["scores"]["pdd-de:scale=0.3"] < names["scores"]["de"] / 2


@pytest.mark.parametrize("page", PAGES + OTHER_PAGES, ids=name_of)
def test_links(page):
    assert list(broken_links(page)) == []


def test_blocks_follow_their_marks():
    page = (
        "<!-- not tested: slow -->\n```python\nslow()\n```\n"
        "<!-- file: a.csv -->\n```text\nx,y\n```\n"
        "1. A step:\n\n   ```sh\n   pip install .\n   pdd-nn list \\\n     --json | less  # all\n   ```\n"
    )
    saved, shell = blocks(page)
    assert saved == Block("text", "x,y\n", 6, "a.csv")
    assert commands(shell) == [["list", "--json"]]


def test_faulty_links_are_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# A `b`, c\n```sh\n# remark\n```\n[1](#a-b-c) [`2`](#remark) [3](no.md) `f[4](x)`")
    assert list(broken_links(page)) == ["#remark is no heading", "no.md does not exist"]
