"""Iterative global magnitude pruning and LAMP (Lee et al., ICLR 2021), with their learning rates tuned.

    python experiments/pruning/rivals.py [NETWORK ...]

Each run is added to results/rivals.csv as it ends, and a run that is there is not made again.
"""

import math
import sys
from copy import deepcopy
from pathlib import Path
from time import process_time

import numpy as np
import pandas as pd
import torch
from tasks import NETWORKS, task

RESULTS = Path(__file__).parent / "results"
DENSITIES, STEPS, SEEDS = (0.1, 0.05, 0.02, 0.01), 2400, (0, 1)
CUTS = 10
"""The way from one density to the next is made in this many cuts of equal ratio."""
RATES = (3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 0.1, 0.3, 1.0)
FLOOR = 0.005
"""Added to each error, so that a ratio of two tiny errors does not decide a geometric mean."""


def magnitude(weight):
    return weight.abs().flatten()


def lamp(weight):
    """A weight's square, over the sum of the squares in its layer that are at least as large."""
    squares, order = weight.square().flatten().sort(descending=True)
    return torch.empty_like(squares).scatter_(0, order, squares / squares.cumsum(0).clamp_min(1e-30))


RIVALS = {"magnitude": magnitude, "lamp": lamp}


def masks_for(weights, score, density):
    scores = torch.cat([score(weight.detach()) for weight in weights])
    kept = torch.zeros_like(scores).index_fill_(0, scores.topk(int(density * len(scores))).indices, 1)
    parts = kept.split([weight.numel() for weight in weights])
    return [part.view_as(weight) for part, weight in zip(parts, weights, strict=True)]


def pruned(module, loss, score, rate):
    """Yields a network for each density. Half its steps are for the cuts, and half anneal the rate."""
    net = deepcopy(module)
    weights = [parameter for parameter in net.parameters() if parameter.ndim >= 2]
    adam = torch.optim.AdamW(net.parameters(), rate, weight_decay=0.01, fused=True)
    half = STEPS // len(DENSITIES) // 2
    for start, end in zip((1, *DENSITIES), DENSITIES, strict=False):
        cuts = dict(zip(range(0, half, half // CUTS), np.geomspace(start, end, CUTS + 1)[1:], strict=True))
        net.train()
        for step in range(2 * half):
            if step in cuts:
                masks = masks_for(weights, score, cuts[step])
            annealed = (1 + math.cos(math.pi * max(step - half, 0) / half)) / 2
            adam.param_groups[0]["lr"] = rate * min((step + 1) / 20, annealed)
            adam.zero_grad()
            loss(net).backward()
            for weight, mask in zip(weights, masks, strict=True):
                weight.grad.mul_(mask)  # or the removed weights would count in the clipping
            torch.nn.utils.clip_grad_norm_(net.parameters(), 1.0, foreach=True)
            adam.step()
            for weight, mask in zip(weights, masks, strict=True):
                weight.data.mul_(mask)
        yield end, net.eval()


def stored(file, key, networks):
    """The rows of `file` with this key. If there are none, `networks(task)` is run, scored and added."""
    path = RESULTS / file
    if path.exists():
        table = pd.read_csv(path)
        if len(rows := table[(table[list(key)] == pd.Series(key)).all(axis=1)]):
            return rows
    work = task(key["network"], key["seed"])
    torch.manual_seed(key["seed"])
    start = process_time()
    rows = pd.DataFrame(
        key | {"density": density, "validation": work.validation(net), "test": work.test(net)}
        for density, net in networks(work)
    ).assign(cpu_seconds=round(process_time() - start, 1))
    RESULTS.mkdir(exist_ok=True)
    rows.to_csv(path, mode="a", header=not path.exists(), index=False, float_format="%.5g")
    print(*key.values(), "validation:", *rows["validation"].round(4), flush=True)
    return rows


def geometric_mean(errors):
    return float(np.exp(np.log(errors + FLOOR).mean()))


def run(network, rival, seed, rate):
    key = {"network": network, "method": rival, "seed": seed, "rate": rate}
    return stored("rivals.csv", key, lambda work: pruned(work.module, work.loss, RIVALS[rival], rate))


def tuned_rate(network, rival):
    """From 0.03, walks along `RATES` until both neighbours are worse on the first seed's validation rows."""

    def error(index):
        return geometric_mean(run(network, rival, SEEDS[0], RATES[index])["validation"])

    at = RATES.index(3e-2)
    while (best := min((at, max(at - 1, 0), min(at + 1, len(RATES) - 1)), key=error)) != at:
        at = best
    return RATES[at]


def tuned_runs(network):
    rates = {rival: tuned_rate(network, rival) for rival in RIVALS}
    return pd.concat(run(network, rival, seed, rate) for rival, rate in rates.items() for seed in SEEDS)


if __name__ == "__main__":
    torch.set_num_threads(1)
    for name in sys.argv[1:] or NETWORKS:
        tuned_runs(name)
