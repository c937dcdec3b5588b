import pytest

from pdd_nn import compare


@pytest.fixture
def study(tmp_path):
    """Runs a tiny study in the test's own folder."""

    def run(**changes):
        settings = {"problems": "zdt1", "optimizers": "nsga2", "runs": 2, "pop_size": 10, "max_evals": 60}
        return compare(**settings | {"out": tmp_path / "study", "workers": 1} | changes)

    return run


@pytest.fixture
def stored(tmp_path):
    """The study's run files, each with what tells it from a rewritten one."""
    return lambda: {path: path.stat().st_mtime_ns for path in sorted(tmp_path.glob("study/runs/*/*.json"))}
