from pathlib import Path

import pytest

from pdd_nn import InputError
from pdd_nn.studies.comparison import comparison_plan
from pdd_nn.studies.planning.settings import merge_settings, problem_entry

TEXT = (
    'title = "Étude"\nMax-Evals = 50\nproblems = ["zdt1:n_var=5", "own.py:p", {name = "t.csv"}, "uci:53"]\n'
)
EXAMPLES = sorted((Path(__file__).parents[2] / "experiments/studies").glob("*.toml"))


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r")])
def test_a_file_as_editors_save_it(tmp_path, encoding, newline):
    (tmp_path / "s.toml").write_text(TEXT, encoding, newline=newline)
    settings = merge_settings(tmp_path / "s.toml", {"runs": 3, "max_evals": None})
    assert [problem_entry(entry) for entry in settings.pop("problems")] == [
        {"name": "zdt1", "n_var": 5},
        {"name": f"{tmp_path}/own.py:p"},
        {"name": f"{tmp_path}/t.csv"},
        {"name": "uci:53"},
    ]
    assert settings == {"title": "Étude", "max_evals": 50, "runs": 3}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.encode("cp1252"), "line 1 is not UTF-8"),
        (b"runs = 2\nproblems = [zdt1]", "not valid TOML.*line 2"),
        (b"optimisers = []", "Did you mean 'optimizers'"),
        (b"max_evals = 1\nmax-evals = 2", "given twice"),
        (b'[[problems]]\nname = "zdt1"\nruns = 5', "runs is a setting of the whole study"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, content, message):
    (tmp_path / "s.toml").write_bytes(content)
    with pytest.raises(InputError, match=f"s.toml.*{message}"):
        merge_settings(tmp_path / "s.toml", {})


@pytest.mark.filterwarnings("ignore:left out")
@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_the_examples_are_valid_plans(example):
    assert comparison_plan(merge_settings(example, {})).n_runs > 10
