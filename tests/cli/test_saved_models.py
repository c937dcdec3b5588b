"""`predict` and `export` on models that need no training."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from pdd_nn.models.saved import write_model
from tests.models.synthetic import mixed_table, random_model

ROWS = mixed_table(60, seed=2)
MODELS = {
    "two": random_model(5, ["no", "yes"], (4,)),
    "three": random_model(5, ["a", "b", "c"], (4,)),
    "value": random_model(5, "skewed", (4,)),
}


@pytest.fixture(autouse=True)
def saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ROWS.to_parquet("rows.parquet")
    for name, model in MODELS.items():
        write_model(model, Path(name))


def predicted(cli, *arguments):
    code, out, err = cli("predict", *arguments, "rows.parquet", "--json")
    assert code == 0, err
    return [row["prediction"] for row in json.loads(out)]


def test_a_threshold_moves_the_prediction(cli):
    shares = MODELS["two"].probabilities(ROWS)[:, 1]
    median = float(sorted(shares)[30])
    assert predicted(cli, "two", "--threshold", median) == ["yes" if p >= median else "no" for p in shares]
    assert predicted(cli, "two").count("yes") != 30


def test_a_regressor_prints_values(cli):
    assert predicted(cli, "value") == pytest.approx(MODELS["value"].predict(ROWS))


def test_a_header_takes_its_name_its_threshold_and_rows_to_check_on(cli):
    code, out, err = cli(
        "export", "two", "--integer", "--name", "pump", "--threshold", 0.25, "--check", "rows.parquet"
    )
    assert (code, Path(out.strip())) == (0, Path("two/network.h"))
    assert "agrees with the model on 100.00% of 60 rows" in err
    header = Path("two/network.h").read_text("utf-8")
    assert "int pump_predict(const int32_t *row)" in header and "at least 0.25" in header
    code, _, err = cli("export", "two", "--out", "fast.h", "--integer", "--prefer", "speed")
    assert code == 0 and "network_stream" not in Path("fast.h").read_text("utf-8")
    assert "bytes of flash" in err and "of RAM on an AVR" in err
    assert cli("export", "value", "--out", "value.h").code == 0
    assert "float network_predict(const float *row)" in Path("value.h").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("predict three rows.parquet --threshold 0.5", "needs two classes, and this model has 3"),
        ("predict two rows.parquet --threshold 1", "between 0 and 1"),
        ("predict two rows.parquet --threshold nan", "between 0 and 1"),
        ("predict value rows.parquet --probabilities", "no probabilities"),
        ("export value --threshold 0.5", "this model predicts a number"),
        ("export two --out a.py --integer", "for a C header"),
        ("export two --out a.h --check rows.parquet", "--check goes with --integer"),
        ("export two --out a.h --prefer speed", "--prefer goes with --integer"),
        ("export two --name 1st", "cannot begin C identifiers"),
    ],
)
def test_options_that_do_not_fit_are_refused(arguments, message, cli):
    code, out, err = cli(*arguments.split())
    assert (code, out) == (2, "")
    assert message in err


LIGHT = """
import sys
from pdd_nn.cli.main import main
for command in ["predict two rows.csv", "export two", "export value --out a.h", "export two --integer"]:
    try:
        main(command.split())
    except SystemExit as ended:
        assert not ended.code, command
assert not {"torch", "sklearn", "scipy", "matplotlib"} & sys.modules.keys()
"""


def test_neither_command_imports_torch_or_scikit_learn():
    ROWS.to_csv("rows.csv", index=False)
    path = f"import sys; sys.path.insert(0, {str(Path(__file__).parents[2])!r})"
    done = subprocess.run([sys.executable, "-c", path + LIGHT], capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
