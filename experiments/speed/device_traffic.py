"""What would make a GPU wait, counted on the tests' stand-in device. It needs g++.

python -m experiments.speed.device_traffic
"""

import warnings

import torch

from pdd_nn import ModuleProblem, get_problem, minimize
from pdd_nn.catalog import optimizer_names
from tests.devices.standin import DEVICE, build, load, tally, traffic


def report(label, problem, optimizer, max_evals, **settings):
    tally()
    minimize(problem, optimizer, max_evals=max_evals, seed=0, history_points=0, **settings)
    print(f"{label:24}", *(f"{count:9.0f}" for count in traffic(per=max_evals / 100)))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    build()
    load()
    print(f"{'for 100 evaluations':24}   kernels     waits   uploads")
    for name in optimizer_names():
        report(f"{name} on ZDT1", get_problem("zdt1", n_var=30, device=DEVICE), name, 3000)
    report("auto on iris", get_problem("iris", hidden=5, device=DEVICE), "auto", 1500, pop_size=50)
    torch.manual_seed(0)
    rows, net = torch.randn(20, 2).to(DEVICE), torch.nn.Linear(2, 1).to(DEVICE)
    module = ModuleProblem(net, lambda net: [(net(rows) - target).square().mean() for target in (0, 1)], 2)
    report("auto on a module", module, "auto", 600)
