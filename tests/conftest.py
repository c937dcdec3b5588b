import os
from pathlib import Path
from typing import NamedTuple

import pytest
import torch

from pdd_nn.cli.main import main

torch.set_num_threads(1)


@pytest.fixture(scope="session")
def paper_data():
    """The folder with Table X's data sets, which the repository does not hold."""
    folder = os.environ.get("PDD_NN_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set PDD_NN_DATA to a folder with Table X's data sets")
    return Path(folder)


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
