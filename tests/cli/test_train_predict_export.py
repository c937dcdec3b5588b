import csv
import json
import re
import runpy
import signal
import subprocess
import sys
from contextlib import contextmanager
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pdd_nn import load_model
from pdd_nn.cli import train
from pdd_nn.cli.main import main
from pdd_nn.data import load_dataset
from pdd_nn.evaluation import Split

pytestmark = pytest.mark.filterwarnings("default::pdd_nn.errors.PddWarning")

EXAMPLE = Path(__file__).parents[2] / "datasets" / "machines.csv"
FRAME = pd.read_csv(EXAMPLE)
QUICK = ("--max-evals", 200, "--max-weights", 16)


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    with pytest.raises(SystemExit, match="0"):
        main(list(map(str, ["train", EXAMPLE, "--target", "STATUS", "--out", folder, *QUICK])))
    return folder


def predictions(outcome):
    assert outcome.code == 0, outcome.err
    return [row["prediction"] for row in csv.DictReader(StringIO(outcome.out))]


def test_train_tells_what_it_understood_and_saves_in_a_fresh_folder(cli):
    Path("runs/machines-1").mkdir(parents=True)
    code, out, err = cli("train", EXAMPLE, *QUICK)
    assert code == 0
    for said in ("300 rows", "fault (91), ok (209)", "site, lubricant, shift", "Saved in runs/machines-2"):
        assert said in out
    assert "warning: left out 'machine_id'" in err
    assert {"model.json", "front.png", "report.html"} < {
        path.name for path in Path("runs/machines-2").iterdir()
    }
    saved = load_model("runs/machines-2")
    assert f"{saved.front_.test_error[saved.chosen_]:.1%} test error" in out


def test_test_rows_do_not_reach_the_model(cli, model):
    spoilt = FRAME.copy()
    spoilt.loc[Split.stratified(load_dataset(EXAMPLE), 0.25, seed=0).is_test, ["temperature", "site"]] = (
        500,
        "Oslo",
    )
    spoilt.to_csv("spoilt.csv", index=False)
    record = json.loads(cli("train", "spoilt.csv", "--json", *QUICK).out)
    ours, theirs = load_model(record["folder"]), load_model(model)
    assert ours.encoder_ == theirs.encoder_
    np.testing.assert_array_equal(ours.predict_proba(FRAME), theirs.predict_proba(FRAME))
    assert record["chosen"]["test_error"] > theirs.front_.test_error[theirs.chosen_]


@pytest.mark.parametrize(
    "options",
    [
        ("--protocol", "paper", "--hidden", 3, "--max-evals", 400, "--pop-size", 20),
        ("--hidden", "4,3", "--class-weight", "setosa=2, virginica=0.5", *QUICK),
    ],
)
def test_other_searches(cli, options):
    record = json.loads(cli("train", "iris", "--json", *options).out)
    assert record["n_evals"] == options[options.index("--max-evals") + 1]
    assert np.sum(record["chosen"]["confusion"]) == record["data"]["test_rows"] == 36


def test_ctrl_c_saves_the_front_so_far(cli, monkeypatch):
    @contextmanager
    def interrupting_bar(*_):
        presses = iter([signal.SIGINT])
        yield lambda _: [signal.raise_signal(press) for press in presses]

    monkeypatch.setattr(train, "progress_bar", interrupting_bar)
    code, _, err = cli("train", "wine", "--out", "kept", "--max-evals", 10**6)
    assert code == 130
    assert "saved in kept" in err
    assert load_model("kept").n_evals_ < 1000
    assert "was interrupted" in Path("kept/report.html").read_text()
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("train irs", "Did you mean 'iris'"),
        ("train iris --hidden wide", "--hidden takes"),
        ("train iris --class-weight setsa=2", "Did you mean 'setosa'"),
        ("train iris --class-weight heavy", "--class-weight takes"),
        ("train iris --test-fraction 1", "between 0 and 1"),
        ("train iris --protocol papr", "Did you mean 'paper'"),
        ("train iris --out MODEL", "already exists"),
        ("predict . iris", "holds no model.json"),
        ("predict MODEL iris", "lacks columns that the network needs: .*'vibration'"),
        ("export MODEL --out net.txt", "cannot tell the format"),
        ("export MODEL --out net.py --format onnx", "does not go with"),
    ],
)
def test_mistakes(cli, model, arguments, message):
    code, _, err = cli(*(model if word == "MODEL" else word for word in arguments.split()))
    assert code == 2
    assert re.search(message, err)
    assert not list(Path().iterdir())


@pytest.mark.parametrize("size", [1, 16])
def test_predict_needs_only_the_used_columns_in_any_order_and_case(cli, model, size):
    network = load_model(model).select(max_weights=size)
    rows = FRAME.copy()
    rows.loc[3, network.columns_used_] = np.nan
    cut_down = rows[network.columns_used_[::-1]].rename(columns=str.upper)
    cut_down.to_csv("new.csv", index=False, sep=";", decimal=",")
    outcome = cli("predict", model, "new.csv", "--max-weights", size)
    assert predictions(outcome) == network.predict(rows).tolist()


def test_predict_with_an_id_probabilities_and_new_categories(cli, model):
    rows = FRAME[:3].assign(lubricant=["MINERAL", "whale oil", "synthetic"])
    rows.to_csv("new.csv", index=False)
    _, out, err = cli(
        "predict", model, "new.csv", "--max-weights", 16, "--probabilities", "--carry", "machine_id"
    )
    printed = pd.read_csv(StringIO(out))
    assert list(printed) == ["machine_id", "prediction", "p(fault)", "p(ok)"]
    network = load_model(model).select(max_weights=16)
    np.testing.assert_allclose(
        printed.iloc[:, 2:], network.predict_proba(rows.replace("MINERAL", "mineral")), atol=1e-6
    )
    assert "never saw: 'whale oil'\n" in err


def test_a_headerless_file_with_or_without_its_labels(cli):
    table = FRAME[["status", "site", "temperature", "vibration"]]
    table.to_csv("all.data", header=False, index=False)
    table.iloc[:1, 1:].to_csv("one.data", header=False, index=False)
    table.iloc[:, 2:].to_csv("short.data", header=False, index=False)
    assert cli("train", "all.data", "--target", "x1", "--out", "m", *QUICK).code == 0
    labelled = predictions(cli("predict", "m", "all.data"))
    assert (table.status == labelled).mean() > 0.75
    assert predictions(cli("predict", "m", "one.data")) == labelled[:1]
    assert "give 4 or 3 columns" in cli("predict", "m", "short.data").err


def test_export(cli, model):
    assert cli("export", model, "--out", "net.py", "--max-weights", 4).out == "net.py\n"
    predict = runpy.run_path("net.py")["predict"]
    with EXAMPLE.open(encoding="utf-8") as file:
        exported = [predict(row) for row in csv.DictReader(file)]
    assert exported == predictions(cli("predict", model, EXAMPLE, "--max-weights", 4))
    assert cli("export", model, "--out", "net.py").code == 2
    assert cli("export", model, "--format", "onnx").out == f"{model / 'network.onnx'}\n"


def test_users_text_stays_text(cli):
    labels = {"ok": "=1+1", "fault": "<script>$\\x$\x1b[31m"}
    hostile = FRAME.replace({"status": labels}).rename(columns={"vibration": "[/b]<img src=x>\x1b[2J"})
    hostile.to_csv("hostile.csv", index=False)
    code, out, err = cli("train", "hostile.csv", "--out", "m", *QUICK)
    assert code == 0
    assert "[/b]<img src=x>" in out
    page = Path("m/report.html").read_text()
    assert "&lt;img src=x&gt;" in page
    assert not re.search(r'<script|<img src=x|(src|href)="(?!data:)|url\(', page)
    predicted = cli("predict", "m", "hostile.csv")
    assert "'=1+1" in predictions(predicted)
    assert predicted.err.count("made harmless") == 1
    assert "\x1b" not in out + err + predicted.out
    exact = json.loads(cli("predict", "m", "hostile.csv", "--json").out)
    assert {row["prediction"] for row in exact} == set(labels.values())


def test_dates_are_inputs_and_a_category_of_the_test_rows_alone_is_new(cli):
    days = pd.date_range("2023-01-02", periods=200)
    shop = np.where(np.arange(200) < 190, np.tile(["north", "south"], 100), "west")
    sales = 5.0 * (days.day_name() == "Saturday") + 2 * (shop == "north") + np.linspace(0, 1, 200)
    frame = pd.DataFrame({"day": days.strftime("%m/%d/%y"), "shop": shop, "sales": sales})
    frame.to_csv("sales.csv", index=False)
    options = "--target sales --time day --keep day --hidden 0 --max-evals 40 --out sales"
    assert "never saw: 'west'" in cli("train", "sales.csv", *options.split())[2]
    assert "in 10 of 200 rows, column 'shop'" in cli("predict", "sales", "sales.csv")[2]
    frame[5:6].to_csv("one.csv", index=False)  # 01/07/23 alone does not show that the month comes first
    printed = pd.read_csv(StringIO(cli("predict", "sales", "one.csv")[1]))
    assert printed.prediction[0] == pytest.approx(sales[5], abs=0.3)


LEAN = """
import gc, sys
from pdd_nn.cli.main import main
try:
    main("train iris --max-evals 20 --hidden 0".split())
except SystemExit as ended:
    assert not ended.code
assert not {"matplotlib", "pdd_nn.models.export", "pdd_nn.studies", "torch._dynamo"} & sys.modules.keys()
assert gc.isenabled() and not any(held is vars(sys.modules["torch"]) for held in gc.get_objects())
"""


def test_train_imports_little_and_keeps_its_imports_from_the_garbage_collector():
    path = f"import sys; sys.path.insert(0, {str(Path(__file__).parents[2])!r})"
    done = subprocess.run([sys.executable, "-c", path + LEAN], capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
