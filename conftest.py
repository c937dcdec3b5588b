"""What the examples in docstrings and those in the manual share."""

import pytest


@pytest.fixture
def sandbox(tmp_path, monkeypatch):
    """An example may write files and register optimizers, and no later test sees them."""
    from pdd_nn.optimizers import OPTIMIZERS

    monkeypatch.chdir(tmp_path)
    known = set(OPTIMIZERS)
    yield tmp_path
    for name in set(OPTIMIZERS) - known:
        del OPTIMIZERS[name]


@pytest.fixture(autouse=True)
def sandboxed_doctests(request):
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("sandbox")
