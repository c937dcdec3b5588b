import json

import pandas as pd
import pytest

TINY = ("--pop-size", 10, "--max-evals", 60, "--workers", 1, "--no-plots")


@pytest.fixture
def compare(cli, tmp_path):
    return lambda *arguments: cli("compare", *TINY, "--out", tmp_path / "out", *arguments)


def test_flags_override_the_file(compare, tmp_path):
    (tmp_path / "s.toml").write_text('problems = ["zdt1"]\noptimizers = ["nsga2"]\nruns = 9\nholm = true')
    done = compare(
        tmp_path / "s.toml", "--runs", 2, "--optimizers", "smpso,nsga2", "--n-var", "5", "--n-var", 6
    )
    assert done.code == 0
    assert "Holm's correction" in done.out and "8 done" in done.err
    summary = pd.read_csv(tmp_path / "out/summary.csv")
    assert (list(summary["D"]), set(summary["runs"])) == ([5, 5, 6, 6], {2})
    assert f"{summary['mean'][0]:.4e}"[:7] in done.out


def test_json_counts_what_was_reused(compare):
    study = ("--problems", "zdt1", "--optimizers", "nsga2", "--json")
    compare(*study, "--runs", 1)
    report = json.loads(compare(*study, "--runs", 3).out)
    assert (report["reused"], report["done"], report["cells"][0]["runs"]) == (1, 2, 3)


def test_a_dry_run_writes_nothing(compare, tmp_path):
    study = ("--problems", "zdt1,zdt2", "--optimizers", "nsga2,smpso", "--dry-run")
    size = json.loads(compare(*study, "--json").out)
    assert (size["runs"], size["evaluations_to_do"]) == (80, 4800) and size["seconds"] > 0
    assert "estimated time" in compare(*study).out
    assert not (tmp_path / "out").exists()


def test_a_failed_run_shows_in_the_exit_status(compare, tmp_path):
    (tmp_path / "bad.py").write_text(
        "from pdd_nn import FunctionProblem\nproblem = FunctionProblem(lambda X: 1 / 0, 0, 1, 2, n_var=2)"
    )
    for problems in (f"{tmp_path}/bad.py:problem", f"{tmp_path}/bad.py:problem,zdt1"):
        done = compare("--problems", problems, "--optimizers", "nsga2", "--runs", 2, "--plots")
        assert done.code == 1
        assert "ZeroDivisionError" in done.err and "Traceback" not in done.err
    assert list(pd.read_csv(tmp_path / "out/summary.csv")["runs"]) == [0, 2]


def test_report_only_joins_earlier_commands_but_not_other_budgets(compare, tmp_path):
    compare("--problems", "zdt1,zdt2", "--optimizers", "nsga2", "--runs", 2)
    compare("--problems", "zdt1", "--optimizers", "smpso", "--runs", 1)
    compare("--problems", "zdt2:max_evals=80", "--optimizers", "smpso", "--runs", 3)
    cells = json.loads(compare("--report-only", "--metric", "igd+", "--json").out)["cells"]
    assert [(cell["problem"], cell["algorithm"], cell["runs"], cell["metric"]) for cell in cells] == [
        ("zdt1", "nsga2", 2, "igd+"),
        ("zdt1", "smpso", 1, "igd+"),
        ("zdt2", "smpso", 3, "igd+"),
    ]


@pytest.mark.parametrize(
    "arguments", [(), ("absent.toml",), ("--report-only",), ("--report-only", "--dry-run")]
)
def test_a_mistake_gets_one_message(compare, arguments):
    done = compare(*arguments)
    assert (done.code, done.out, done.err.count("error:")) == (2, "", 1)
