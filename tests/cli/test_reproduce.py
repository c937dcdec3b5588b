import json
import shutil

import pandas as pd
import pytest

from pdd_nn.studies.paper import printed as paper


@pytest.fixture
def reproduce(cli, tmp_path, monkeypatch):
    """The real command, at a budget that a test can afford."""
    make_instance = paper.make_instance
    monkeypatch.setattr(
        paper, "make_instance", lambda name, **o: make_instance(name, **o | {"max_evals": 400})
    )

    def run(table, flags="", out="out"):
        return cli("reproduce", table, "--workers", 1, "--no-plots", "--out", tmp_path / out, *flags.split())

    return run


def test_a_table_is_filled_in_parts(reproduce, tmp_path, monkeypatch):
    monkeypatch.setitem(paper.VARIANTS, "smpso", "nsga2")
    reproduce("table-v", "--problems lsmop1 --n-obj 2 --n-var 2000 --optimizers pdd-lmocso --runs 1")
    done = reproduce("table-v", "--problems lsmop1 --n-obj 2 --n-var 1000 --runs 2")
    summary = pd.read_csv(tmp_path / "out/summary.csv", keep_default_na=False)
    assert list(summary["runs"]) == [2, 2, 2, 2, 1]
    assert list(summary["baseline"]) == ["pdd-smpso", "", "pdd-lmocso", "", ""]
    assert list(summary.iloc[0][["algorithm", "printed_mean", "printed_sign"]]) == ["smpso", 1.5648, "-"]
    assert summary["ratio"][0] == pytest.approx(summary["mean"][0] / 1.5648)
    assert not summary["within_tolerance"].any()
    for words in (
        "0 of 5 (0%)",
        "smpso ran as nsga2",
        "5 of the table's 216",
        "no deviation and no test",
        "n=1",
    ):
        assert words in done.out
    assert reproduce("table-v", "--report-only").out == done.out
    assert reproduce("table-iv", "--problems lsmop1").code == 2


def test_ranks_stand_beside_the_printed_ones_and_copied_runs_count(reproduce, tmp_path):
    reproduce("table-ix", "--problems lsmop1,lsmop2 --optimizers pdd-nsga2 --runs 2")
    summary, runs = (pd.read_csv(tmp_path / "out" / name) for name in ("summary.csv", "runs.csv"))
    ranks = runs.pivot(index=["problem", "seed"], columns="setting", values="igd").rank(axis=1).mean()
    assert list(summary["mean_rank"][:4]) == list(ranks[["s=2", "s=5", "s=8", "s=10"]])
    assert list(summary["printed_mean_rank"][:4]) == [2.6944, 2.5208, 2.4097, 2.375]

    shutil.copytree(tmp_path / "out/runs", tmp_path / "viii/runs")
    cells = json.loads(reproduce("table-viii", "--report-only --json", out="viii").out)["cells"]
    assert [(cell["setting"], cell["runs"]) for cell in cells] == [("rate=0.6", 2)] * 2


def test_table_x_is_within_tolerance_on_a_cell(cli, tmp_path, paper_data):
    only = ("--problems", "australian", "--optimizers", "mskea", "--runs", 2, "--workers", 1)
    done = cli("reproduce", "table-x", *only, "--data", paper_data, "--out", tmp_path, "--no-plots", "--json")
    (cell,) = json.loads(done.out)["cells"]
    assert (cell["D"], cell["printed_mean"], cell["within_tolerance"]) == (321, 0.8884, True)
    assert 0 < cell["held_out_error"] < 0.3


def test_an_unknown_table_names_the_others(cli):
    done = cli("reproduce", "table-2")
    assert done.code == 2 and "table-iii" in done.err
