"""`train` on tables that would get a flattering score, and on continuous targets."""

import io
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest

from pdd_nn.training import SparseNetRegressor, load_model

pytestmark = pytest.mark.filterwarnings("default::pdd_nn.errors.PddWarning")

TABLES = Path(__file__).parent / "tables"
QUICK = ("--max-evals", 60, "--max-weights", 16)


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def train(cli):
    def run(*arguments):
        outcome = cli("train", *arguments, "--out", "m", "--overwrite", *QUICK)
        assert outcome.code == 0, outcome.err
        return outcome

    return run


def page():
    return " ".join(Path("m/report.html").read_text("utf-8").split())


def readings(n=200):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(n, 3)).round(3), columns=["a", "b", "c"])
    return frame.assign(price=(100 + 20 * frame.a - 10 * frame.b + 5 * frame.c + rng.normal(size=n)).round(2))


def test_json_keeps_the_keys_of_version_1(train):
    record = json.loads(train("iris", "--json").out)
    for part, keys in (
        (record, "folder data seed n_evals stopped front chosen baselines"),
        (record["data"], "name form rows test_rows unlabelled_rows target classes columns left_out"),
        (record["front"][0], "n_weights train_error val_error test_error val_loss n_inputs n_units"),
        (record["chosen"], "n_weights test_error test_error_interval balanced_accuracy columns confusion"),
        (record["baselines"][0], "name n_weights error balanced_accuracy"),
    ):
        assert set(keys.split()) <= part.keys()


def test_repeated_subjects(train):
    source = TABLES / "repeated-subjects.csv"
    _, out, err = train(source, "--json")
    assert "--group" in err
    assert "patient_id" not in json.loads(out)["data"]["columns"]

    records = [
        json.loads(train(source, "--group", "patient_id", "--json", "--seed", s).out) for s in range(3)
    ]
    assert np.mean([record["chosen"]["test_error"] for record in records]) > 0.25
    for record in records:
        low, high = record["chosen"]["test_error_interval"]
        assert low < 0.5 < high
        rows = record["data"]["test_rows"]
        by_rows = binomtest(round(record["chosen"]["test_error"] * rows), rows).proportion_ci(method="wilson")
        assert high - low > 1.3 * np.ptp(by_rows)
    assert f"({record['data']['test_groups']} groups)" in page()


def test_a_class_that_is_never_predicted(train):
    _, out, err = train(TABLES / "rare-class.csv", "--json")
    assert "--class-weight balanced" in err
    assert json.loads(out)["chosen"]["never_predicted"] == [1]
    assert "never predicts 1. Try --class-weight balanced" in page()


def test_an_inferred_target_is_called_so(train):
    out = train(TABLES / "label-middle.csv").out
    assert "Passed (inferred: --target chooses another, such as 'Gate')" in out
    assert "Passed, is inferred: --target" in page()
    data = json.loads(train(TABLES / "label-middle.csv", "--target", "Passed", "--json").out)["data"]
    assert data["target_guessed"] is False
    assert "inferred" not in page()


def test_time_shows_a_rule_that_has_changed(train):
    frame = readings().assign(day=pd.date_range("2024-01-01", periods=200))
    frame["price"] = np.where((frame.a > 0) == (frame.index < 150), "up", "down")
    frame.sample(frac=1, random_state=0).to_csv("t.csv", index=False)
    out = train("t.csv", "--target", "price", "--time", "day").out
    assert "the latest rows by 'day', from 2024-05-30" in out
    model = load_model("m")
    assert model.front_.test_error[model.chosen_] > 0.9


def test_weights_decide_the_network_and_the_score(train):
    frame = readings().assign(w=[20.0, 1, 1, 1] * 50)
    frame["price"] = np.where((frame.a > 0) == (frame.w > 1), "up", "down")
    frame.to_csv("t.csv", index=False)
    record = json.loads(train("t.csv", "--target", "price", "--weight", "w", "--json").out)
    assert record["chosen"]["test_error"] < 0.35
    assert np.trace(record["chosen"]["confusion"]) < 0.5 * record["data"]["test_rows"]
    assert "weighted test error" in page()


def test_regression(train, cli):
    frame = readings()
    frame[:150].to_csv("t.csv", index=False)
    frame[150:].to_csv("new.csv", index=False)
    out = train("t.csv", "--target", "price", "--test", "new.csv", "--max-columns", 2).out
    model = load_model("m")
    assert isinstance(model, SparseNetRegressor)
    assert model.columns_used_ == ["a", "b"]
    rmse = np.sqrt(np.mean((model.predict(frame[150:]) - frame.price[150:]) ** 2))
    for said in ("a continuous target", f"{rmse:.2f} test RMSE", "R²", "ridge regression", "network.h"):
        assert said in out
    for shown in ("Predicted against true", "As a formula", f"{model.front_.n_bytes[model.chosen_]} bytes"):
        assert shown in page()


def test_a_wild_test_value_is_pointed_out(train):
    frame = readings()
    frame[:150].to_csv("t.csv", index=False)
    frame[150:].assign(price=[99999, *frame.price[151:]]).to_csv("new.csv", index=False)
    out = train("t.csv", "--target", "price", "--test", "new.csv").out
    assert re.search(r"14,1\d\d\.\d+ test RMSE", out)
    assert float(re.search(r"1 test row: 99999.0. Without them the RMSE is (\d+\.\d+)", out)[1]) < 3
    rises = re.search(r"error if shuffled\* +a (\S+), b (\S+), c (\S+)", out).groups()
    exact = np.hypot(2**0.5 * np.array([20, 10, 5]) * frame[151:].std()[:3], 1) - 1
    assert list(map(float, rises)) == pytest.approx(exact.tolist(), rel=0.2)


def test_outliers_can_be_overruled_either_way(train):
    frame = readings()
    frame.loc[:3, "price"] = 99999
    frame[:150].to_csv("t.csv", index=False)
    frame[150:].to_csv("new.csv", index=False)
    for options, count in (
        ((), 4),
        (("--outliers", "keep"), 0),
        (("--keep", "price"), 0),
        (("--outliers", "70,1e6"), (frame.price[:150] < 70).sum()),
    ):
        record = json.loads(train("t.csv", "--target", "price", "--test", "new.csv", "--json", *options).out)
        assert record["chosen"]["wild_training_rows"] == count
        assert (f"Training left out {count} rows" in page()) == bool(count)


def test_a_missing_value_code_is_named_once_and_can_be_stated(train):
    frame = readings()
    frame.loc[:29, "c"] = -200
    frame.to_csv("t.csv", index=False)
    assert " ".join(train("t.csv", "--target", "price").err.split()).count("for a missing value") == 1
    _, out, err = train("t.csv", "--target", "price", "--missing", -200)
    assert "c (30)" in out
    assert "-200" not in err


def test_a_network_that_loses_to_a_baseline_is_called_so(train):
    frame = readings()
    frame.to_csv("t.csv", index=False)
    arguments = "t.csv", "--target", "price", "--max-columns", 1
    record = json.loads(train(*arguments, "--json").out)
    assert record["chosen"]["worse_than"] == ["ridge regression"]
    (caution,) = (text for text in record["cautions"] if "is worse than a baseline" in text)
    assert f"{record['baselines'][0]['error']:.1f} (ridge regression)" in caution
    assert caution in page()
    assert caution in train(*arguments).out

    frame.assign(price=frame.a.abs()).to_csv("t.csv", index=False)
    assert json.loads(train(*arguments, "--json").out)["chosen"]["worse_than"] == []
    assert "worse than" not in page()


def test_the_reported_coverage_is_that_of_predict(train, cli):
    frame = readings(600)
    frame[:400].to_csv("t.csv", index=False)
    frame[400:].to_csv("new.csv", index=False)
    record = json.loads(train("t.csv", "--target", "price", "--test", "new.csv", "--json").out)
    answers = pd.read_csv(io.StringIO(cli("predict", "m", "new.csv", "--interval", 0.9).out))
    assert list(answers) == ["prediction", "lower", "upper"]
    covered = frame.price[400:].reset_index(drop=True).between(answers.lower, answers.upper).mean()
    assert record["chosen"]["prediction_intervals"]["test_coverage"] == pytest.approx(covered)
    assert f"hold {covered:.1%} of the test rows" in page()
    assert "between 0 and 1" in cli("predict", "m", "new.csv", "--interval", 90).err


def test_rows_unlike_training_get_cautions(train):
    frame = readings()
    frame[:150].to_csv("t.csv", index=False)
    frame[150:].assign(a=frame.a + 30, price=frame.price + 600).to_csv("new.csv", index=False)
    out = train("t.csv", "--target", "price", "--test", "new.csv", "--hidden", 0, "--outliers", "keep").out
    assert "50 of 50 predictions are capped" in out
    assert "intervals hold only 0.0% of the test rows" in out


def test_task_overrules_the_values(train):
    frame = readings()
    frame.assign(price=frame.price // 25).to_csv("t.csv", index=False)
    for task, figure in (("regress", "r2"), ("classify", "balanced_accuracy")):
        record = json.loads(train("t.csv", "--target", "price", "--task", task, "--json").out)
        assert record["data"]["task"] == task
        assert record["chosen"][figure] > 0.4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--test t.csv --test-fraction 0.3", "does not go with"),
        ("--class-weight balanced", "needs classes"),
        ("--protocol paper", "needs classes"),
        ("--outliers 5,1", "a range such as"),
        ("--task regres", "Did you mean 'regress'"),
        ("--group price", "both"),
        ("--weight a", "negative"),
        ("--test absent.csv", "no file absent.csv"),
    ],
)
def test_refusals(cli, arguments, message):
    readings().to_csv("t.csv", index=False)
    code, _, err = cli("train", "t.csv", "--target", "price", *arguments.split())
    assert code == 2
    assert message in err
    assert not Path("runs").exists()
