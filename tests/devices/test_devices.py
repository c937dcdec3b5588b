"""Without a GPU: runs on a stand-in device, which keeps CUDA's rules and counts what makes a GPU wait."""

import shutil
import sys

import pytest
import torch

from pdd_nn import InputError, get_problem
from tests.devices import standin
from tests.devices.scenarios import SCENARIOS


@pytest.fixture(scope="session")
def process():
    if sys.platform != "linux" or not shutil.which("g++"):
        pytest.skip("the stand-in device is compiled by g++, on Linux")
    with standin.process() as executor:
        yield executor


@pytest.mark.parametrize("scenario", SCENARIOS, ids=lambda scenario: scenario.__name__)
def test_on_the_stand_in_device(process, scenario):
    process.submit(scenario).result()


@pytest.mark.skipif(torch.cuda.is_available(), reason="this machine has CUDA")
@pytest.mark.parametrize(("device", "message"), [("cuda", "not available"), ("cuad", "Did you mean 'cuda'")])
def test_a_missing_device_is_refused(device, message):
    with pytest.raises(InputError, match=message):
        get_problem("zdt1", device=device)
