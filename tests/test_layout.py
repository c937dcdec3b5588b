"""Imports point one way, as docs/contributing.md draws them."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parent.parent / "pdd_nn"

# A part may import those on later lines, and none on its own line.
LEVELS = [
    {"cli"},
    {"pruning"},
    {"reports"},
    {"studies", "evaluation"},
    {"training"},
    {"optimize"},
    {"catalog"},
    {"frameworks"},
    {"optimizers", "problems"},
    {"metrics"},
    {"operators", "persist"},
    {"engine"},
    {"core", "models"},
    {"data", "runtime"},
    {"files"},
    {"arrays", "errors", "lazy", "version"},
]


def name_of(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")


TREES = {name_of(path): ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py")}


def imported_by(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            for alias in node.names:
                yield whole if (whole := f"{node.module}.{alias.name}") in TREES else node.module


IMPORTS = {name: set(imported_by(tree)) for name, tree in TREES.items() if name != "pdd_nn"}
OWN = {name: others & TREES.keys() for name, others in IMPORTS.items()}


def part(module):
    return module.split(".")[1]


def test_nothing_imports_the_front_door():
    assert [name for name, others in OWN.items() if "pdd_nn" in others] == []


def test_imports_point_down():
    level = {name: depth for depth, names in enumerate(LEVELS) for name in names}
    upward = [
        (name, other)
        for name, others in OWN.items()
        for other in others
        if part(other) != part(name) and level[part(other)] <= level[part(name)]
    ]
    assert upward == []


def test_there_is_no_circle():
    assert set(TopologicalSorter(OWN).static_order()) == set(OWN)


def test_nn_knows_nothing_of_the_stages():
    inside = {other for name, others in OWN.items() if ".training.nn" in name for other in others}
    outside = {name for name in inside if part(name) == "training" and ".nn" not in name}
    assert outside == set()


def test_no_class_name_has_two_meanings():
    names = Counter(
        node.name.lstrip("_")
        for tree in TREES.values()
        for node in tree.body
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_no_folder_is_crowded():
    sizes = Counter(path.parent.name for path in PACKAGE.rglob("*.py") if path.name != "__init__.py")
    assert [name for name, size in sizes.items() if size > 15] == []


def test_only_the_command_line_and_the_reports_print_or_draw():
    for name, others in IMPORTS.items():
        if part(name) not in ("cli", "reports"):
            assert not {other.split(".")[0] for other in others} & {"matplotlib", "rich", "typer"}, name
            words = {node.id for node in ast.walk(TREES[name]) if isinstance(node, ast.Name)}
            assert "print" not in words, name


@pytest.mark.parametrize(
    ("module", "names"),
    [
        ("pdd_nn", "FunctionProblem InputError Problem Result SparseNetClassifier ask_tell compare"),
        ("pdd_nn", "get_optimizer get_problem hypervolume igd igd_plus load_model load_study minimize"),
        ("pdd_nn", "register_optimizer save_model __version__"),
        ("pdd_nn.core.optimizer", "Optimizer State"),
        ("pdd_nn.core.parameters", "param"),
        ("pdd_nn.core.population", "Batch"),
        ("pdd_nn.core.tensors", "rows"),
        ("pdd_nn.data", "DATASETS Dataset Encoder Input ReadOptions load_dataset"),
        ("pdd_nn.operators.survival", "best_of"),
        ("pdd_nn.operators.variation", "differential mutate_"),
        ("pdd_nn.reports.study", "write_study_reports"),
        ("pdd_nn.studies", "compare load_study"),
        ("pdd_nn.training", "Layer Network Progress SparseNetClassifier export_model load_model save_model"),
    ],
)
def test_released_imports_keep_working(module, names):
    assert [name for name in names.split() if not hasattr(import_module(module), name)] == []
