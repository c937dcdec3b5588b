"""The reference covers the public names, and each has an example and describes its arguments."""

import doctest
import inspect
import re
from functools import cached_property
from pathlib import Path
from pkgutil import resolve_name

import pytest
import typer

import pdd_nn
from docs.reference import generate
from pdd_nn import data, training
from pdd_nn.cli.main import app
from pdd_nn.studies.planning.settings import StudySettings

ROOT = Path(__file__).parent.parent
LISTED = {
    path: members
    for page in sorted(ROOT.glob("docs/reference/*.md"))
    for path, members in generate.listed(page.read_text("utf-8")).items()
}
CALLABLES = [path for path in LISTED if callable(resolve_name(path))]
CLASSES = [path for path in LISTED if inspect.isclass(resolve_name(path))]


def entries(thing, *titles):
    """The names that these sections of its docstring describe."""
    sections = re.findall(rf"^(?:{'|'.join(titles)}):\n((?: .*\n?)+)", inspect.getdoc(thing), re.M)
    return set(re.findall(r"^    \**(\w+): \S", "".join(sections), re.M))


def unlisted(paths):
    shown = [resolve_name(path) for path in LISTED]
    things = {path: resolve_name(path) for path in paths}
    return sorted(
        path
        for path, thing in things.items()
        if not inspect.ismodule(thing) and not any(thing is one for one in shown)
    )


@pytest.mark.parametrize("package", [pdd_nn, data, training], ids=lambda package: package.__name__)
def test_all_exports_are_listed(package):
    assert unlisted(f"{package.__name__}.{name}" for name in package.__all__) == []


def test_all_that_the_manual_imports_is_listed():
    text = "\n".join(page.read_text("utf-8") for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")])
    imports = re.findall(r"from (pdd_nn[\w.]*) import (\w+(?:, \w+)*)", text)
    paths = [f"{module}.{name}" for module, names in imports for name in names.split(", ")]
    assert "pdd_nn.minimize" in paths
    assert unlisted(paths + re.findall(r"`(pdd_nn(?:\.[a-zA-Z]\w*)+)`", text)) == []


@pytest.mark.parametrize("path", CALLABLES)
def test_a_name_has_an_example_and_describes_its_signature(path):
    thing = resolve_name(path)
    assert doctest.DocTestParser().get_examples(thing.__doc__.partition("Examples:")[2])
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return
    signature = inspect.signature(thing)
    assert signature.parameters.keys() - entries(thing, "Args", "Attributes") == set()
    assert entries(thing, "Args") - signature.parameters.keys() == set()
    if inspect.isfunction(thing) and signature.return_annotation not in (None, "None"):
        assert "\nReturns:\n" in inspect.getdoc(thing)


@pytest.mark.parametrize("path", CLASSES)
def test_public_methods_are_described(path):
    kind = resolve_name(path)
    own = {
        name: member
        for base in kind.__mro__[::-1]
        if base.__module__.startswith("pdd_nn")
        for name, member in vars(base).items()
    }
    methods = [
        name
        for name, member in own.items()
        if not name.startswith("_")
        and (
            inspect.isfunction(member)
            or isinstance(member, property | cached_property | classmethod | staticmethod)
        )
    ]
    assert [
        name
        for name in methods
        if name in (LISTED[path] or methods) and not inspect.getdoc(getattr(kind, name))
    ] == []


@pytest.mark.parametrize("kind", [pdd_nn.SparseNetClassifier, pdd_nn.SparseNetRegressor])
def test_an_estimator_describes_its_fitted_attributes(kind):
    table = data.load_dataset("iris")
    fitted = kind(hidden=(), max_evals=20, random_state=0).fit(table.features, table.labels.factorize()[0])
    assert entries(kind, "Attributes") == {name for name in dir(fitted) if re.fullmatch(r"[a-z]\w*_", name)}


def test_compare_describes_its_settings():
    assert entries(pdd_nn.compare, "Keyword Args") == set(StudySettings.__annotations__)


def test_the_commands_page_has_every_option_with_its_help():
    page = "\n".join(generate.commands())
    sections = dict(re.findall(r"^## pdd-nn (\w+)\n(.*?)(?=^## |\Z)", page, re.S | re.M))
    for name, command in typer.main.get_command(app).commands.items():
        assert [
            item.name for item in command.params if not item.help or item.help not in sections[name]
        ] == []
    assert (
        "- `--max-evals VALUE` – The budget of evaluations, which is never exceeded. Default: 25000." in page
    )


def test_an_optimizer_shows_its_parameters():
    assert "- `crossover_rate=1.0` – chance that a pair is crossed (from 0 to 1)" in "\n".join(
        generate.optimizers()
    )
