"""The examples in the README and the manual run as they are printed, and the links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from pdd_nn.optimizers import OPTIMIZERS

ROOT = Path(__file__).parent.parent
PAGES = [
    "README.md",
    "docs/guides/running-an-optimizer.md",
    "docs/guides/defining-a-problem.md",
    "docs/guides/choosing-an-optimizer.md",
    "docs/guides/writing-an-optimizer.md",
    "docs/guides/estimators.md",
    "docs/guides/regression.md",
    "docs/guides/multi-objective-training.md",
    "docs/guides/pruning.md",
]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.S | re.M)


@pytest.fixture(autouse=True)
def as_in_a_checkout(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "datasets", tmp_path / "datasets")
    monkeypatch.chdir(tmp_path)
    yield
    OPTIMIZERS.pop("de", None)


@pytest.mark.parametrize("page", PAGES)
def test_python_examples(page):
    names = {"__name__": __name__}
    assert blocks(page, "python")
    for block in blocks(page, "python"):
        exec(block, names)
    if page == "docs/guides/writing-an-optimizer.md":
        assert names["scores"]["pdd-de:scale=0.3"] < names["scores"]["de"] / 2


@pytest.mark.parametrize("page", PAGES[:2])
def test_commands(page, cli, request):
    lines = [line for block in blocks(page, "sh") for line in block.splitlines() if line.startswith("pdd-nn")]
    assert lines
    for line in lines:
        arguments = shlex.split(line, comments=True)[1:]
        if arguments[0] == "reproduce":  # minutes of work, and data that the repository does not hold
            arguments += [
                "--dry-run",
                "--problems",
                "climate",
                "--data",
                request.getfixturevalue("paper_data"),
            ]
        outcome = cli(*arguments)
        assert outcome.code == 0, (line, outcome.err)


@pytest.mark.parametrize(
    "page",
    [ROOT / "README.md", *sorted(ROOT.glob("[de]*/**/*.md"))],
    ids=lambda page: str(page.relative_to(ROOT)),
)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings], anchor
