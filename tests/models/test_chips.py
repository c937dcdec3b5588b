"""The headers on simulated chips. Cycles and instructions are counted, so no test depends on a clock."""

import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pdd_nn.models.export.c import fixed_point, to_c
from pdd_nn.models.network import Layer, Network
from pdd_nn.training import SparseNetClassifier
from tests.models.chips import ChipError, Firmware, tools
from tests.models.compiled import MISSING, Program, cells_of, tool
from tests.models.test_c import CODED, KINDS, RANDOM, ROWS

ROOT = Path(__file__).parents[2]
MODELS = {name: RANDOM[name] for name in ("small", "small_value", "tanh_value", "relu_value")} | {
    "coded": CODED
}
BEFORE = {
    "uno": {
        "small": (84497, 1562),
        "small_value": (76404, 1618),
        "tanh_value": (239448, 2014),
        "relu_value": (1706142, 2416),
    },
    "m0": {
        "small": (7988, 516),
        "small_value": (7009, 516),
        "tanh_value": (22300, 663),
        "relu_value": (167595, 1336),
    },
}
"""The work and the flash of these networks under the first compact header, which indexed each bit."""
FEW = ROWS[:12]
pytestmark = pytest.mark.filterwarnings("ignore:.*never saw", "ignore:.*are clipped there", "ignore:.*capped")


@cache
def header(name, kind):
    return to_c(MODELS[name], **KINDS[kind])


def on(chip, source, cells=None, **options):
    for name in tools(chip):
        tool(name)
    return Firmware(chip, source, cells_of(source, FEW) if cells is None else cells, **options)


@cache
def measured(chip, name, kind):
    firmware = on(chip, header(name, kind).source)
    return firmware.run(probabilities=True), firmware.size()


@pytest.mark.parametrize("chip", ["uno", "m0"])
@pytest.mark.parametrize("name", MODELS)
def test_a_chip_answers_rightly_quickly_and_in_the_memory_that_export_states(chip, name, tmp_path):
    """One test, so that parallel workers do not each build the programs."""
    model, outcomes = MODELS[name], {}
    for kind in KINDS:
        outcomes[kind], size = measured(chip, name, kind)
        stated, family = header(name, kind).footprint, {"uno": "AVR", "m0": "Cortex-M0"}[chip]
        used = outcomes[kind].stack + 4 * len(model.used.columns)
        assert stated.flash[family] == pytest.approx(size.flash, rel=0.25)
        assert used <= stated.ram[family] <= used + 150
        assert size.static_ram == 0 or (chip, kind) == ("m0", "float")  # where newlib keeps errno

    if model.response is None:
        np.testing.assert_allclose(outcomes["float"].answers[:, 1:], model.probabilities(FEW), atol=1e-4)
    else:
        np.testing.assert_allclose(outcomes["float"].answers[:, 0], model.predict(FEW), rtol=1e-4)
    source = header(name, "integer").source
    on_host = Program({"network": source}, tmp_path).raw("network", cells_of(source, FEW))
    np.testing.assert_array_equal(outcomes["integer"].answers, on_host)
    np.testing.assert_array_equal(outcomes["fast"].answers, on_host)

    assert outcomes["fast"].work <= outcomes["float"].work / 2
    if name in BEFORE[chip]:
        cycles, flash = BEFORE[chip][name]
        assert measured(chip, name, "integer")[1].flash <= 1.02 * flash
        assert outcomes["integer"].work <= cycles / (3 if chip == "uno" else 0.98)


@pytest.mark.parametrize("kind", ["integer", "fast"])
def test_an_avr_computes_tanh_as_numpy_does(kind):
    source = (
        header("small", kind).source
        + """
    static int32_t digest(const int32_t *ends) {
        uint32_t sum = 0;
        for (int32_t z = ends[0]; z < ends[1]; z += ends[2]) sum += (uint32_t)(z * network_tanh(z));
        return (int32_t)sum;
    }"""
    )
    z = np.arange(*(ends := (-17000, 17000, 7)))
    expected = (z * fixed_point.Format(0).activated(z, "tanh", 0)).sum().astype(np.int32)
    assert on("uno", source, np.int32([ends]), call="digest(row)").run().answers[0, 0] == expected


@pytest.mark.parametrize("name", ["coded", "small_value"])
def test_extreme_cells_give_the_same_answers_with_16_bit_ints(name, tmp_path):
    rng, shape = np.random.default_rng(0), (24, len(MODELS[name].used.columns))
    cells = (rng.integers(MISSING, -MISSING, shape) >> rng.integers(24, size=shape)).astype(np.int32)
    expected = Program({"network": header(name, "integer").source}, tmp_path).raw("network", cells)
    for kind in ("integer", "fast"):
        found = on("uno", header(name, kind).source, cells).run(probabilities=True).answers
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("kind", KINDS)
def test_tables_beyond_the_first_64_kb_are_read(kind):
    # Another table of the program, which the linker puts before those of the header.
    ballast = r'__asm__(".section .progmem.first, \"a\"\n.global ballast\nballast: .fill 66000\n.text");'
    source = ballast + header("coded", kind).source
    flags = ["-Os", "-Wl,-u,ballast"]
    found = on("mega", source, flags=flags).run(probabilities=True).answers
    np.testing.assert_array_equal(found, measured("uno", "coded", kind)[0].answers)
    table = "network_stream" if kind == "integer" else "network_weights"
    place = on("mega", source, flags=flags, call=f"pgm_get_far_address({table})").run().answers
    assert place.min() > 2**16


def test_a_network_too_large_for_the_chip_does_not_compile():
    def wide(units, density):
        model, rng = MODELS["small_value"], np.random.default_rng(0)
        first = rng.random((units, len(model.encoder.inputs))) < density
        layers = [Layer(first * 1.0, np.ones(units)), Layer(np.ones((1, units)), np.ones(1))]
        return to_c(replace(model, networks=(Network.compacted(layers, None, "relu"),))).source

    with pytest.raises(ChipError, match="bytes of RAM, which this chip lacks"):
        on("uno", wide(600, 0.3)).run()
    with pytest.raises(ChipError, match="too large"):
        on("mega", wide(600, 1)).run()


def test_clang_is_refused_fast_math():
    with pytest.raises(ChipError, match="Add -fno-finite-math-only"):
        on("uno", header("small", "float").source, flags=["-Ofast", "-D__clang__"]).run()


ARDUINO = """
enum { A0, A1, OUTPUT, LED_BUILTIN };
static const int32_t *volts;
static int lit;
static void pinMode(int, int) {}
static void delay(long) {}
static int analogRead(int pin) { return volts[pin]; }
static void digitalWrite(int, int level) { lit = level; }
static long map(long x, long low, long high, long to_low, long to_high) {
    return to_low + (x - low) * (to_high - to_low) / (high - low);
}
"""


def test_the_manual_s_sketch_lights_up_for_a_fault():
    """As C++ under the compiler's defaults, with stand-ins for Arduino's five functions."""
    tool("avr-g++")
    table = pd.read_csv(ROOT / "datasets/machines.csv")
    X = table.drop(columns="status")
    model = SparseNetClassifier(max_weights=16, max_evals=40, random_state=0).fit(X, table.status).to_model()
    sketch = re.search(
        "```cpp\n(.*?)```", (ROOT / "docs/guides/microcontrollers.md").read_text("utf-8"), re.DOTALL
    )[1]
    source = ARDUINO + sketch.replace('#include "network.h"', to_c(model, integer=True).source)
    readings = np.int32([[300, 100], [700, 700], [400, 200], [800, 500]])
    rows = pd.DataFrame(readings / 1023 * [150, 10], columns=["temperature", "vibration"])
    faults = model.predict(rows.reindex(columns=X.columns)) == "fault"
    lit = on(
        "uno", source, readings, flags=["-Os", "-xc++"], call="(volts = row, setup(), loop(), lit)"
    ).run()
    assert lit.answers[:, 0].tolist() == faults.tolist() == [False, True, False, True]
