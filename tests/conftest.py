import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import pytest
import torch
from threadpoolctl import threadpool_limits

from pdd_nn.cli.common import importing
from pdd_nn.cli.main import main
from pdd_nn.runtime.compilation import Compiling, can_compile

torch.set_num_threads(1)


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Collecting imports every library. No later garbage collection need walk through them."""
    with importing():
        return (yield)


def pytest_addoption(parser):
    parser.addoption("--compiled", action="store_true", help="Generate code for every kernel under test.")


@pytest.fixture
def kernels(request):
    """Compiled under `--compiled`, and otherwise eager."""
    compiled = request.config.getoption("compiled")
    assert not compiled or can_compile(torch.device("cpu"))
    with Compiling((lambda since: None) if compiled else None):
        yield


@pytest.fixture(scope="session")
def paper_data():
    """The folder with Table X's data sets, which the repository does not hold."""
    folder = os.environ.get("PDD_NN_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set PDD_NN_DATA to a folder with Table X's data sets")
    return Path(folder)


@pytest.fixture
def three_threads():
    """Three for torch and two for BLAS. A thread that lived on could keep others from changing BLAS's."""
    with ThreadPoolExecutor(1) as passing:
        blas = passing.submit(threadpool_limits, 2, "blas").result()
    torch.set_num_threads(3)
    yield
    torch.set_num_threads(1)
    with ThreadPoolExecutor(1) as passing:
        passing.submit(blas.restore_original_limits).result()


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Runs `pdd-nn ARGUMENTS` in this process."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return Outcome(ended.value.code or 0, *capsys.readouterr())

    return run
