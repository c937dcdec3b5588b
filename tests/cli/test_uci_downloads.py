"""`train`, `predict` and `export` on files laid out as UCI serves them. The values are synthetic."""

import json
import runpy
import zipfile
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.filterwarnings("default::pdd_nn.errors.PddWarning")

QUICK = ("--max-evals", 60, "--max-weights", 16, "--out", "m", "--json")


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def people(n, seed):
    rng = np.random.default_rng(seed)
    age, hours = rng.integers(17, 90, n), rng.integers(10, 70, n)
    work = rng.choice(["Private", "State-gov", "Self-emp", "?"], n)
    return age, work, hours, age + hours + 30 * (work == "Self-emp") + rng.normal(0, 5, n)


def as_text(*columns):
    return "".join(", ".join(map(str, row)) + "\n" for row in zip(*columns, strict=True)) + "\n"


def answers(cli, source, columns):
    """Of `predict`, and of the Python export on the same cells as text."""
    printed = [row["prediction"] for row in json.loads(cli("predict", "m", source, "--json").out)]
    assert (
        cli("export", "m", "--out", "network.py").code == cli("export", "m", "--out", "network.h").code == 0
    )
    assert "network_predict(const float" in Path("network.h").read_text()
    predict = runpy.run_path("network.py")["predict"]
    rows = [{f"x{i}": str(cell) for i, cell in enumerate(row, 1)} for row in zip(*columns, strict=True)]
    return np.array(printed), np.array([predict(row) for row in rows])


def test_a_zip_with_a_test_file_whose_labels_end_in_a_dot(cli):
    (*training, income), (*test, test_income) = people(300, 0), people(100, 1)
    labels = np.where(test_income > 100, ">50K", "<=50K")
    with zipfile.ZipFile("adult.zip", "w") as archive:
        archive.writestr("Index", "Index of adult\n\n02 Dec 1996      140 Index\n")
        archive.writestr("adult.names", "| Census data\n>50K, <=50K.\n\nage: continuous.\n")
        archive.writestr("adult.data", as_text(*training, np.where(income > 100, ">50K", "<=50K")))
        archive.writestr("adult.test", "|1x3 Cross validator\n" + as_text(*test, np.char.add(labels, ".")))

    outcome = cli("train", "adult.zip", "--test", "adult.zip/adult.test", *QUICK)
    assert outcome.code == 0, outcome.err
    record = json.loads(outcome.out)
    assert list(record["data"]["classes"]) == ["<=50K", ">50K"]
    assert (record["data"]["rows"], record["data"]["test_rows"]) == (400, 100)
    assert record["data"]["target_guessed"] is True
    printed, exported = answers(cli, "adult.zip/adult.test", test)
    assert record["chosen"]["test_error"] == pytest.approx(np.mean(printed != labels))
    assert record["chosen"]["test_error"] < 0.15
    np.testing.assert_array_equal(exported, printed)


def test_a_data_file_with_a_continuous_target(cli):
    *columns, income = people(300, 0)
    Path("income.data").write_text(as_text(*columns, income.round(2)))
    record = json.loads(cli("train", "income.data", "--target", "x4", *QUICK).out)
    assert record["data"]["task"] == "regress"
    assert record["chosen"]["test_error"] < 7
    printed, exported = answers(cli, "income.data", columns)
    np.testing.assert_allclose(exported, printed, rtol=1e-5)


def test_a_test_file_with_a_word_among_numbered_classes(cli):
    *columns, income = people(200, 0)
    labels = np.where(income > 100, "10", "2").astype(object)
    Path("t.data").write_text(as_text(*columns, labels))
    *columns, income = people(40, 1)
    Path("t.test").write_text(as_text(*columns, ["other"] * 4 + list(np.where(income > 100, "10", "2")[4:])))
    _, out, err = cli("train", "t.data", "--test", "t.test", "--target", "x4", *QUICK)
    record = json.loads(out)
    assert "'other'" in err
    assert list(record["data"]["classes"]) == ["2", "10", "other"]
    assert np.sum(record["chosen"]["confusion"], 1)[2] == 4
    assert 0.1 <= record["chosen"]["test_error"] < 0.3
