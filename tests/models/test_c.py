import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn import datasets

from pdd_nn.data import Encoder, Input
from pdd_nn.errors import InputError, PddWarning
from pdd_nn.models.costs import costs, is_small
from pdd_nn.models.export.c import fixed_point, to_c
from pdd_nn.models.network import Layer, Network
from pdd_nn.training import SparseNetClassifier, SparseNetRegressor
from tests.models.compiled import MISSING, STRICT, Program, cells_of, is_integer, run, tool
from tests.models.synthetic import mixed_table, random_model

HOSTILE = ['"; exit(1); /*', "*/ ??/", "né 😀\n\\", "%s{{x}}"]
RANDOM = {
    "constant": random_model(0, HOSTILE, (), density=0),
    "constant_value": random_model(0, "skewed", (), density=0),
    "linear": random_model(1, ["<=50K", ">50K"], ()),
    "linear_tables": random_model(2, HOSTILE, (), density=0.9),
    "small": random_model(3, [0, 1], (3,), density=0.3).with_threshold(0.3),
    "small_value": random_model(4, "plain", (3,), "elu", density=0.3),
    "tanh": random_model(5, HOSTILE, (8, 5)),
    "tanh_value": random_model(6, "skewed", (6,)),
    "elu": random_model(7, [False, True], (6, 5, 4), "elu").with_threshold(0.7),
    "relu": random_model(8, list(range(12)), (256, 16), "relu", density=0.1, direct=False),
    "relu_value": random_model(9, "plain", (40, 20), "relu", direct=False),
}
CODED = replace(RANDOM["tanh"], schema=replace(RANDOM["tanh"].schema, missing_codes=["℃=3"]))
ROWS = mixed_table(2000, seed=2)
ROWS.loc[0:2, "größe"] = "never seen"
ROWS.loc[3:9, "a b"] = 999999
KINDS = {"float": {}, "integer": {"integer": True}, "fast": {"integer": True, "prefer": "speed"}}
pytestmark = pytest.mark.filterwarnings("ignore:.*never saw", "ignore:.*are clipped there")


def headers(models):
    return {
        f"{name}_{kind}": to_c(model, f"{name}_{kind}", **options).source
        for name, model in models.items()
        for kind, options in KINDS.items()
    }


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    return Program(headers(RANDOM), tmp_path_factory.mktemp("random"))


def agreement(model, answers, rows, closeness):
    expected = model.predict(rows)
    if model.response is None:
        return np.mean(model.classes[answers.astype(int)] == expected)
    slope = 1 if model.response.offset is None else expected - model.response.offset
    return np.mean(np.abs(answers - expected) <= closeness * model.response.scale * slope)


@pytest.mark.parametrize("name", RANDOM)
def test_the_float_header_agrees(name, program):
    model = RANDOM[name]
    answers, probabilities = program.answers(f"{name}_float", ROWS)
    assert len(set(answers)) > 1 or name.startswith("constant")
    assert agreement(model, answers, ROWS, 1e-4) >= 0.999
    if model.response is None:
        np.testing.assert_allclose(probabilities, model.probabilities(ROWS), atol=1e-4)


@pytest.mark.parametrize("name", RANDOM)
def test_the_integer_header_agrees(name, program):
    model = RANDOM[name]
    answers, probabilities = program.answers(f"{name}_integer", ROWS)
    assert agreement(model, answers, ROWS, 0.01) >= 0.99
    if model.response is None:
        assert np.abs(probabilities - model.probabilities(ROWS)).mean() < 0.01


@pytest.mark.parametrize("name", RANDOM)
def test_the_fast_header_gives_the_compact_one_s_bits(name, program):
    cells = cells_of(program.headers[f"{name}_fast"], ROWS, f"{name}_fast")
    np.testing.assert_array_equal(program.raw(f"{name}_fast", cells), program.raw(f"{name}_integer", cells))


@pytest.mark.parametrize("scale", [0.501, 4.99])
def test_both_integer_headers_clip_a_number_alike(scale, tmp_path):
    """These scales have the fewest and the most units in a deviation."""
    model, cells = one_column(0.0, scale, weight=0.02), np.arange(-600_000, 600_000, 97)[:, None]
    program = Program(
        {kind: to_c(model, kind, **KINDS[kind]).source for kind in ("integer", "fast")}, tmp_path
    )
    np.testing.assert_array_equal(program.raw("fast", cells), program.raw("integer", cells))


def test_networks_that_read_little_are_served_by_the_fast_header(tmp_path):
    """Of the first, most classes have constant logits. Of the second, every weight rounds to 0."""
    few = Layer(np.array([[0], [0], [1.0], [0], [-1.0]]), np.array([0.1, 0.5, 0, 0.5, 0]))
    faint = Layer(np.full((1, 40), 1e-12), np.ones(1))
    wide = Encoder(tuple(Input(f"x{i}", 0.0, 1.0) for i in range(40)))
    models = {
        "few": replace(
            one_column(0.0, 1.0), networks=(Network.compacted([few], None, "tanh"),), classes=np.arange(5)
        ),
        "faint": replace(
            RANDOM["linear"], encoder=wide, networks=(Network.compacted([faint], None, "tanh"),)
        ),
    }
    program = Program(
        {name: to_c(model, name, **KINDS["fast"]).source for name, model in models.items()}, tmp_path
    )
    assert program.answers("few", pd.DataFrame({"t": [-1.0, 0.0, 1.0]}))[0].tolist() == [4, 1, 2]
    assert program.raw("faint", np.zeros((1, 40)))[0, 0] == 1


@pytest.mark.parametrize("flags", ["-Ofast", "-O2 -ffinite-math-only"])
def test_a_missing_value_is_seen_under_fast_math(flags, tmp_path):
    models = {"unrolled": RANDOM["linear"], "tables": RANDOM["linear_tables"], "coded": CODED}
    sources = {name: to_c(model, name).source for name, model in models.items()}
    program = Program(sources, tmp_path, flags.split())
    for name, model in models.items():
        np.testing.assert_allclose(program.answers(name, ROWS)[1], model.probabilities(ROWS), atol=1e-4)


@pytest.mark.parametrize("name", RANDOM)
def test_no_input_is_undefined_behaviour(name, program):
    """The program stops at the first overflow."""
    model, rng = RANDOM[name], np.random.default_rng(0)
    shape = 300, len(model.used.columns)
    extremes = {
        "integer": [MISSING, MISSING + 1, -MISSING - 1, -1, 0, 1],
        "float": [np.nan, np.inf, -np.inf, 3e38, 0, 1],
    }
    for kind, cells in extremes.items():
        rows = np.vstack(
            [rng.choice(cells, shape), rng.integers(MISSING, -MISSING, shape) >> rng.integers(32, size=shape)]
        )
        out = program.raw(f"{name}_{kind}", rows)
        assert np.isfinite(out).all()
        if kind == "integer":
            np.testing.assert_array_equal(program.raw(f"{name}_fast", rows), out)
        if model.response is None:
            assert set(out[:, 0]) <= set(range(len(model.classes)))
            np.testing.assert_allclose(out[:, 1:].sum(1), 4096 if kind == "integer" else 1, rtol=0.005)


def test_the_worst_row_for_a_wide_sum_does_not_overflow(tmp_path):
    weights = np.random.default_rng(0).normal(size=(1, 300))
    network = Network.compacted([Layer(weights, np.ones(1))], None, "tanh")
    encoder = Encoder(tuple(Input(f"x{i}", 0.0, 1.0) for i in range(300)))
    model = replace(RANDOM["linear"], encoder=encoder, networks=(network,))
    program = Program({"wide": to_c(model, "wide", integer=True).source}, tmp_path)
    worst = np.sign(weights) * (-MISSING - 1)
    assert program.raw("wide", np.vstack([worst, -worst]))[:, 0].tolist() == [1, 0]


@pytest.mark.parametrize(
    "command",
    [
        "g++ -x c++ -std=c++98 -fsyntax-only",
        "g++ -x c++ -std=c++20 -O2",
        "avr-gcc -std=c99 -mmcu=atmega328p -fsyntax-only",
        "avr-g++ -x c++ -mmcu=atmega2560 -fsyntax-only",
    ],
)
def test_other_compilers_do_not_warn(command, program, tmp_path):
    compiler, *flags = command.split()
    # On AVR a double is a float, and the library's own functions promote to it.
    strict = [flag for flag in STRICT if not (compiler.startswith("avr") and "double" in flag)]
    run(tool(compiler), *flags, *strict, "-S", program.source, "-o", tmp_path / "program.s")


def test_the_integer_header_calls_no_library_routine(program, tmp_path):
    """A Cortex-M0 would need one for any float, division or 64-bit product."""
    names = [name for name, header in program.headers.items() if is_integer(header)]
    kept = [f"(call){name}_predict" for name in names] + ["(call)tanh_integer_predict_proba"]
    source = "".join(f'#include "{name}.h"\n' for name in names)
    source += f"typedef void (*call)(void);\ncall kept[] = {{{', '.join(kept)}}};\n"
    flags = ["-mcpu=cortex-m0", "-mthumb", "-Os", *STRICT, "-c", "-xc", "-", "-I", program.source.parent]
    run(tool("arm-none-eabi-gcc"), *flags, "-o", tmp_path / "all.o", input=source.encode())
    assert run(tool("arm-none-eabi-nm"), "--undefined-only", tmp_path / "all.o") == b""


@pytest.mark.parametrize("name", RANDOM)
def test_the_costs_are_those_of_the_float_header(name, program):
    model, header = RANDOM[name], program.headers[f"{name}_float"]
    symbols = re.findall(rf"\w+ (\w+) r {name}_float_(\w+)", run(tool("nm"), "-S", program.path).decode())
    sizes = {table: int(size, 16) for size, table in symbols}
    n_bytes, n_multiplications = sum(sizes.values()), sizes.get("weights", 0) // 4
    if is_small(model.network):
        body = re.search(r"_outputs\(const.*?\n}", header, re.DOTALL)[0]
        n_bytes += 4 * (len(re.findall(r"\df\b", body)) + body.count("_is("))
        n_multiplications = body.count(" * ")
    counted = costs(model.networks, model.encoder, model.response)
    assert counted.to_numpy().tolist() == [[n_bytes, n_multiplications]]


def test_labels_come_back_byte_for_byte(program, tmp_path):
    source = '#include <stdio.h>\n#include "tanh_float.h"\nint main(void) {'
    source += 'for (int i = -1; i < 5; i++) printf("%s|", tanh_float_label(i)); }'
    flags = ["-std=c99", "-xc", "-", "-I", program.source.parent, "-o", tmp_path / "labels"]
    run(tool("gcc"), *flags, input=source.encode())
    assert run(tmp_path / "labels").decode() == "|".join(["", *HOSTILE, "", ""])


def test_constants_are_named_as_a_user_would_guess(program):
    header = program.headers["linear_float"]
    assert "LINEAR_FLOAT_CLASS_LE_50K 0" in header and "LINEAR_FLOAT_CLASS_GT_50K 1" in header
    assert "LINEAR_TABLES_FLOAT_CATEGORY_GEAR_12 12" in program.headers["linear_tables_float"]


def test_two_models_under_one_name_do_not_compile(tmp_path):
    source = to_c(RANDOM["linear"]).source + to_c(RANDOM["linear"].with_threshold(0.9)).source
    with pytest.raises(AssertionError, match="redefinition"):
        run(tool("gcc"), "-fsyntax-only", "-xc", "-", input=source.encode())


def test_trained_networks_agree_as_often_as_export_says(tmp_path):
    models, tables = {}, {}
    for name, kind in {"wine": SparseNetClassifier, "diabetes": SparseNetRegressor}.items():
        X, y = getattr(datasets, f"load_{name}")(return_X_y=True, as_frame=True)
        fitted = kind(max_weights=64, max_evals=300, random_state=0).fit(X, y)
        for end, size in {"large": 64, "small": 8}.items():
            models[name + end], tables[name + end] = fitted.select(size).to_model(), X
    checked = {name: to_c(model, name, True, tables[name]) for name, model in models.items()}
    floats = {f"{name}_float": to_c(model, f"{name}_float").source for name, model in models.items()}
    program = Program(floats | {name: header.source for name, header in checked.items()}, tmp_path)
    for name, model in models.items():
        rows = tables[name]
        assert agreement(model, program.answers(f"{name}_float", rows)[0], rows, 1e-4) == 1
        assert agreement(model, program.answers(name, rows)[0], rows, 0.01) == checked[name].agreement >= 0.99


def test_a_header_tuned_on_many_rows_is_no_larger_and_agrees_on_others(program, tmp_path):
    model = RANDOM["relu"]
    tuned = Program({"tuned": to_c(model, "tuned", True, mixed_table(2000, seed=3)).source}, tmp_path)
    headers = tuned.headers["tuned"], program.headers["relu_integer"]
    smaller, larger = (int(re.search(r"_stream\[(\d+)", header)[1]) for header in headers)
    assert smaller <= larger < 2 * model.network.n_weights
    assert agreement(model, tuned.answers("tuned", ROWS)[0], ROWS, 0) >= 0.99


def one_column(center, scale, weight=1.0):
    network = Network.compacted([Layer(np.array([[weight]]), np.zeros(1))], None, "tanh")
    return replace(RANDOM["linear"], encoder=Encoder((Input("t", center, scale),)), networks=(network,))


def test_a_column_too_fine_for_a_float_is_warned_of_and_served_by_integers(tmp_path):
    model, rows = one_column(1.7e9, 3.0), pd.DataFrame({"t": 1.7e9 + np.array([-5, -0.1, 0.1, 5])})
    with pytest.warns(PddWarning, match="too few digits for column 't'"):
        to_c(model)
    program = Program({"fine": to_c(model, "fine", integer=True).source}, tmp_path)
    assert program.answers("fine", rows)[0].tolist() == [0, 0, 1, 1]


def test_a_unit_that_hardly_ever_fires_is_no_obstacle():
    layers = [Layer(np.ones((2, 1)), np.array([0, -99.9999])), Layer(np.ones((1, 2)), -np.ones(1))]
    model = replace(one_column(0.0, 1.0), networks=(Network.compacted(layers, None, "relu"),))
    assert to_c(model, integer=True, rows=pd.DataFrame({"t": [0.0, 2.0, 500.0]})).agreement == 1


def test_poor_agreement_is_warned_of():
    rows = pd.DataFrame({"t": np.linspace(-1e-5, 1e-5, 100)})
    with pytest.warns(PddWarning, match=r"fewer than 99% of these rows \(50.00%\)"):
        assert to_c(one_column(0.0, 1.0), integer=True, rows=rows).agreement == 0.5


def test_a_preference_that_cannot_be_served_is_refused():
    with pytest.raises(InputError, match="preference 'size'"):
        to_c(RANDOM["linear"], integer=True, prefer="size")
    with pytest.raises(InputError, match="for the integer header"):
        to_c(RANDOM["linear"], prefer="speed")


def test_what_c_cannot_hold_is_refused():
    with pytest.raises(InputError, match="column 't' is beyond the range of a C float"):
        to_c(one_column(0.0, 1e200))
    with pytest.raises(InputError, match="too large for 32-bit sums"):
        to_c(one_column(0.0, 1.0, weight=1e9), integer=True)


@pytest.mark.parametrize("name", ["", "2fast", "a b", "a;b", "_a", "a__b", "a_", "né", "a\n"])
def test_a_name_that_is_no_identifier_is_refused(name):
    with pytest.raises(InputError, match="cannot begin C identifiers"):
        to_c(RANDOM["linear"], name)


def test_the_integer_functions_are_close_to_the_real_ones():
    z, format = np.arange(-40000, 40000), fixed_point.Format(0)
    np.testing.assert_allclose(format.activated(z, "tanh", 0) / 4096, np.tanh(z / 4096), atol=8e-4)
    np.testing.assert_allclose(
        format.activated(z[z < 0], "elu", 0) / 4096, np.expm1(z[z < 0] / 4096), atol=8e-4
    )
    np.testing.assert_allclose(fixed_point.halved(z[z >= 0]), 2 ** (30 - z[z >= 0] / 4096), rtol=1e-3)
