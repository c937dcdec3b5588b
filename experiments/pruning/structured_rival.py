"""Torch-Pruning's own pruners with tuned fine-tuning, as the rival of `prune(structured=True)`.

    python experiments/pruning/structured_rival.py [NETWORK ...]

One run takes a network through the three sizes in 2,400 steps, with a cycle of AdamW at each. The settings
are chosen for each network on the validation rows of seed 100. Runs are stored, and never made twice.
"""

import copy
import json
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
import torch_pruning as tp
from tasks import NETWORKS, task
from torch import nn

from pdd_nn.pruning.costs import multiplications

RESULTS = Path(__file__).with_name("structured_rival.json")
DENSITIES, STEPS, TUNING_SEED, SEEDS = (0.5, 0.25, 0.1), 2400, 100, (0, 1)
RATES = (1e-3, 3e-3, 1e-2, 3e-2, 1e-1)
IMPORTANCES = {
    "magnitude": tp.importance.GroupMagnitudeImportance,
    "taylor": tp.importance.GroupTaylorImportance,
    "lamp": tp.importance.LAMPImportance,
    "bn-scale": tp.importance.BNScaleImportance,
}


class Setting(NamedTuple):
    importance: str
    scope: str
    """Channels are ranked within each "layer", or "global"ly."""
    rate: float = 1e-2
    cuts: int = 1
    """The parts in which each size is reached, 50 steps apart."""


class LSTMPruner(tp.function.LSTMPruner):
    """Torch-Pruning 1.6.1 cuts an LSTM's weights along the wrong dimensions, so the rival gets a repair."""

    def prune_out_channels(self, layer, idxs):
        kept = [unit for unit in range(layer.hidden_size) if unit not in idxs]
        gates = [gate * layer.hidden_size + unit for gate in range(4) for unit in kept]
        for name, weights in list(layer.named_parameters()):
            weights = weights[gates][:, kept] if name.startswith("weight_hh") else weights[gates]
            setattr(layer, name, nn.Parameter(weights.detach()))
        layer.hidden_size = len(kept)


tp.function.PrunerBox[tp.ops.OPTYPE.LSTM] = LSTMPruner()


def count(net, example):
    return multiplications(net, lambda net: net(example[:1])).total


def run(name, seed, setting):
    """For each density: the share of multiplications reached, and the validation and test errors."""
    problem = task(name, seed)
    torch.manual_seed(seed)
    net = copy.deepcopy(problem.module)
    dense = count(net, problem.example)
    pruner = tp.pruner.BasePruner(
        net,
        (problem.example,),
        IMPORTANCES[setting.importance](),
        global_pruning=setting.scope == "global",
        pruning_ratio=0.99,
        iterative_steps=200,
        ignored_layers=[[part for part in net.modules() if type(part) is nn.Linear][-1]],
        # Given these as `num_heads`, it would never narrow a transformer layer by layer.
        out_channel_groups={part: part.num_heads for part in net.modules() if hasattr(part, "num_heads")},
    )

    def cut_to(density):
        if setting.importance == "taylor":
            net.zero_grad()
            for _ in range(10):  # not charged to the rival's steps
                problem.loss(net).backward()
        while count(net, problem.example) > density * dense and pruner.current_step < 200:
            pruner.step()

    rows, steps = [], STEPS // len(DENSITIES)
    for before, density in zip((1, *DENSITIES), DENSITIES, strict=False):
        cuts = list(np.geomspace(before, density, setting.cuts + 1)[1:])
        net.train()
        for step in range(steps):
            if cuts and step % 50 == 0:
                cut_to(cuts.pop(0))
                adam = torch.optim.AdamW(net.parameters(), weight_decay=0.01, fused=True)
            warm_up = min(1, (step % 50 + 1) / 10) if step < 50 * setting.cuts else 1
            adam.param_groups[0]["lr"] = setting.rate * warm_up * min(1, 2 * (1 - step / steps))
            adam.zero_grad()
            problem.loss(net).backward()
            adam.step()
        share = count(net.eval(), problem.example) / dense
        errors = (problem.validation(net), problem.test(net)) if share <= density else (1, 1)
        rows.append(
            dict(zip(("share", "validation", "test"), np.round([share, *errors], 5).tolist(), strict=True))
        )
    return rows


def stored(name, seed, setting):
    results = json.loads(RESULTS.read_text()) if RESULTS.exists() else {}
    if (key := " ".join(map(str, (name, seed, *setting)))) not in results:
        with warnings.catch_warnings(action="ignore"):
            results[key] = run(name, seed, setting)
        lines = (f"{json.dumps(key)}: {json.dumps(rows)}" for key, rows in sorted(results.items()))
        RESULTS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
        print(key, [(row["share"], row["validation"]) for row in results[key]], flush=True)
    return results[key]


def best_settings(name):
    """The two best, by a search over importance and scope, then the number of cuts, then the rate."""

    def error(setting):
        return np.mean([np.log(row["validation"] + 0.005) for row in stored(name, TUNING_SEED, setting)])

    has_batch_norm = any("BatchNorm" in type(part).__name__ for part in NETWORKS[name][0]().modules())
    importances = [importance for importance in IMPORTANCES if has_batch_norm or importance != "bn-scale"]
    scopes = ("layer",) if name == "recurrent" else ("layer", "global")  # it has one group of units
    tried = {Setting(importance, scope) for importance in importances for scope in scopes}
    tried.discard(Setting("magnitude", "layer"))  # within a layer, LAMP ranks in the same order
    tried.add(min(sorted(tried), key=error)._replace(cuts=6))
    while True:
        best = min(sorted(tried), key=error)
        at = RATES.index(best.rate)
        if (neighbours := {best._replace(rate=rate) for rate in RATES[max(at - 1, 0) : at + 2]}) <= tried:
            return sorted(sorted(tried), key=error)[:2]
        tried |= neighbours


def rival(name, seed):
    """For each density, the row of the setting that is better on this seed's validation rows."""
    runs = [stored(name, seed, setting) for setting in best_settings(name)]
    return [min(rows, key=lambda row: row["validation"]) for rows in zip(*runs, strict=True)]


if __name__ == "__main__":
    torch.set_num_threads(1)
    names = sys.argv[1:] or NETWORKS
    for name in names:
        for seed in SEEDS:
            print(name, seed, rival(name, seed))
