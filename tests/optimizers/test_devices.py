"""Without a GPU: runs on a pretend device, which refuses to mix its tensors with the CPU's."""

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map

from pdd_nn import InputError, ask_tell, get_problem
from pdd_nn.catalog import optimizer_names
from pdd_nn.operators.cma import Strategies
from pdd_nn.problems import BENCHMARKS
from pdd_nn.runtime import kernels
from pdd_nn.training.nn.layout import Layout
from pdd_nn.training.nn.levenberg_marquardt import LevenbergMarquardt
from pdd_nn.training.nn.losses import Examples

pytestmark = pytest.mark.filterwarnings("ignore::pdd_nn.errors.PddWarning")
ELSEWHERE = torch.device("meta")


class Remote(torch.Tensor):
    """Says that it is on the meta device, but holds real numbers, so that a search can go on."""

    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, held):
        layout = {"strides": held.stride(), "storage_offset": held.storage_offset()}
        tensor = cls._make_wrapper_subclass(cls, held.shape, dtype=held.dtype, device=ELSEWHERE, **layout)
        tensor.held = held
        return tensor

    @classmethod
    def __torch_dispatch__(cls, func, types, args=(), kwargs=None):
        raise AssertionError("used outside PretendDevice")

    def numpy(self, *, force=False):
        assert force, "read as if it were on the CPU"
        return self.held.numpy().copy()

    def new_tensor(self, values):
        return torch.tensor(values, dtype=self.dtype).to(ELSEWHERE)


class PretendDevice(TorchDispatchMode):
    lacks = ()

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        kwargs = dict(kwargs or {})
        tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
        remote = any(isinstance(tensor, Remote) for tensor in tensors)
        if remote and any(not isinstance(tensor, Remote) and tensor.ndim for tensor in tensors):
            raise RuntimeError(f"{func} mixes two devices")
        if remote and any(word in func.__name__ for word in self.lacks):
            raise NotImplementedError(func)
        if kwargs.get("device") is not None:
            remote, kwargs["device"] = kwargs["device"] == ELSEWHERE, torch.device("cpu")
        args, kwargs = tree_map(lambda x: x.held if isinstance(x, Remote) else x, (args, kwargs))
        out = func(*args, **kwargs)
        return tree_map(lambda x: Remote(x) if remote and isinstance(x, torch.Tensor) else x, out)


def test_the_pretend_device_catches_a_stray_tensor():
    with PretendDevice(), pytest.raises(RuntimeError, match="mixes two devices"):
        torch.ones(3, device=ELSEWHERE) + torch.ones(3)


@pytest.mark.parametrize("name", [*optimizer_names(), "almoea:variant=platemo"])
def test_optimizers_stay_on_the_device(name):
    shorter = {"wof": ":plain_evals=8:weight_evals=20", "s3": ":spread_rounds=2:sweep_steps=3:samples=4"}
    name += "".join(settings for key, settings in shorter.items() if key in name)
    with PretendDevice():
        problem = get_problem("zdt1", n_var=4, device=ELSEWHERE)
        search = ask_tell(problem, name, pop_size=40, max_evals=900 if "-" in name else 400, seed=0)
        while not search.done:
            search.tell(*problem.assess(search.ask()))
        result = search.result()
        assert result.X.device == result.F.device == ELSEWHERE


def test_a_device_without_eigh_or_cholesky_borrows_the_cpu(monkeypatch):
    def work(device):
        strategies = Strategies.around(torch.zeros(2, 3).to(device), 1.0)
        root = strategies.updated(torch.linspace(-1, 2, 24).view(2, 4, 3).sin().to(device)).root
        rng, layout = np.random.default_rng(0), Layout(3, (2,), 1, "tanh")
        examples = Examples.of(rng.normal(size=(30, 3)), rng.random((30, 1)), np.ones(30), root, "logit")
        W = layout.random(2, rng, root)
        optimizer = LevenbergMarquardt(layout, W, examples, 0.01, root.new_ones(1, 30), 1e-3)
        optimizer.prune(torch.tensor([8, 9]).to(device))
        return root, optimizer.finish()[0]

    monkeypatch.setattr(PretendDevice, "lacks", ("eigh", "cholesky"))
    with PretendDevice(), pytest.raises(NotImplementedError):
        work(ELSEWHERE)
    monkeypatch.setattr(kernels, "_WITHOUT_LINALG", ("meta",))
    with PretendDevice():
        there = work(ELSEWHERE)
    torch.testing.assert_close([part.held for part in there], list(work("cpu")), rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "offset"), [*((name, 0) for name in [*BENCHMARKS, "iris", "breast-cancer"]), ("iris", 0.01)]
)
def test_problems_give_the_same_on_another_device(name, offset):
    options = {"mirror": 1} if name in BENCHMARKS else {"hidden": 3}
    here = get_problem(name, **options)
    X = here.sample(5, np.random.default_rng(0)).add_(offset)
    with PretendDevice():
        F = get_problem(name, device=ELSEWHERE, **options).assess(X.to(ELSEWHERE)).F
    torch.testing.assert_close(F.held, here.evaluate(X), rtol=1e-4, atol=1e-4)


@pytest.mark.skipif(torch.cuda.is_available(), reason="this machine has CUDA")
@pytest.mark.parametrize(("device", "message"), [("cuda", "not available"), ("cuad", "Did you mean 'cuda'")])
def test_a_missing_device_is_refused(device, message):
    with pytest.raises(InputError, match=message):
        get_problem("zdt1", device=device)
