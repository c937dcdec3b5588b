"""The parts of the benchmark that are judged by hypervolume. Each returns its table."""

import cocoex
import comocma
import moocore
import numpy as np
import pandas as pd
import pymoo.optimize
import torch
from engineering import DEVELOPED_ON, HELD_OUT
from other_problems import two_task_losses
from pymoo.algorithms.moo.ctaea import CTAEA
from pymoo.problems import get_problem as pymoo_problem
from pymoo.util.ref_dirs import get_reference_directions

from pdd_nn import FunctionProblem, minimize
from pdd_nn.operators.volume import dominated_volume

MARGIN = 1.1  # the reference point, on a scale on which the reference front spans 0 to 1
NETWORK_BOUND = 3


def front(problem, optimizer, max_evals, seed, pop_size=100):
    result = minimize(problem, optimizer, pop_size=pop_size, max_evals=max_evals, seed=seed, history_points=0)
    return result.F.double().numpy()[: None if result.feasible else 0]


def volume(F, low, high):
    points = (F - low) / (MARGIN * (high - low))
    return dominated_volume(points[(points < 1).all(1)])


def shares(fronts, *others):
    """Each optimizer's mean hypervolume over that of the best points of all the fronts and the `others`."""
    best = moocore.filter_dominated(np.vstack([*others, *(F for runs in fronts.values() for F in runs)]))
    box = best.min(0), best.max(0)
    return {
        name: np.mean([volume(F, *box) for F in runs]) / volume(best, *box) for name, runs in fronts.items()
    }


def table(rows, *keys):
    """With the ratio of `auto` to the best of the rest."""
    frame = pd.DataFrame(rows).set_index(list(keys))
    return frame.assign(ratio=frame["auto"] / frame.drop(columns="auto").max(axis=1))


def many_objectives(seeds, cached):
    def run(k, n_obj, optimizer, seed):
        problem = pymoo_problem(f"dtlz{k}", n_obj=n_obj, n_var=n_obj + (4 if k == 1 else 9))
        return volume(front(problem, optimizer, 25_000, seed), 0, 0.5 if k == 1 else 1)

    def row(k, n_obj):
        means = {o: np.mean([cached(run, k, n_obj, o, seed) for seed in seeds]) for o in ("auto", "nsga3")}
        return {"problem": f"dtlz{k}", "M": n_obj, **means}

    return table([row(k, n_obj) for k in range(1, 5) for n_obj in (5, 10, 15)], "problem", "M")


def small_budgets(seeds, cached):
    """With three times as many seeds, since the runs are short and vary much."""
    problems, rows = DEVELOPED_ON | HELD_OUT, []
    rivals = {"auto": ("auto", 100), "nsga2 20": ("nsga2", 20), "nsga2 100": ("nsga2", 100)}

    def run(name, optimizer, pop_size, budget, seed):
        return front(problems[name], optimizer, budget, seed, pop_size)

    for name in problems:
        long_runs = [cached(run, name, optimizer, 200, 10_000, 0) for optimizer in ("auto", "nsga2")]
        for budget in (200, 500, 1000):
            fronts = {
                label: [cached(run, name, *rival, budget, seed) for seed in range(3 * len(seeds))]
                for label, rival in rivals.items()
            }
            key = {"problem": name, "held_out": name in HELD_OUT, "evaluations": budget}
            rows.append(key | shares(fronts, *long_runs))
    return table(rows, "problem", "held_out", "evaluations")


def constrained(seeds, cached):
    developed_on = [("dascmop7", 5), ("mw10",), ("ctp4",)]
    held_out = [("dascmop4", 5), ("dascmop9", 8), ("mw6",), ("mw13",), ("ctp3",), ("ctp8",)]

    def run(which, optimizer, seed):
        problem = pymoo_problem(*which)
        if optimizer != "c-taea":
            return front(problem, optimizer, 10_000, seed)
        directions = get_reference_directions(
            "uniform", problem.n_obj, n_partitions={2: 99, 3: 12}[problem.n_obj]
        )
        found = pymoo.optimize.minimize(problem, CTAEA(directions), ("n_evals", 10_000), seed=seed).opt
        return np.empty((0, problem.n_obj)) if found is None else found.get("F")[found.get("feas")]

    def row(which):
        optimizers = ("auto", "nsga2", "pdd-nsga2", "c-taea")
        fronts = {o: [cached(run, which, o, seed) for seed in seeds] for o in optimizers}
        return {"problem": ":".join(map(str, which)), "held_out": which in held_out, **shares(fronts)}

    return table([row(which) for which in developed_on + held_out], "problem", "held_out")


def network_volume(F):
    """Up to the losses of a network that always says "maybe"."""
    return volume(F, 0, np.log(2) / MARGIN)


def network_problem():
    losses, n_var = two_task_losses()
    return FunctionProblem(losses, -NETWORK_BOUND, NETWORK_BOUND, 2, n_var=n_var)


def network(seeds, cached):
    """Beside ten Adam runs on weighted sums, which have the gradients and pay 3 evaluations for each."""

    def adam(rate, budget, seed):
        losses, n_var = two_task_losses()
        X = torch.randn(10, n_var, generator=torch.Generator().manual_seed(seed)).div(10).requires_grad_()
        first = torch.linspace(0.05, 0.95, len(X))
        optimizer = torch.optim.Adam([X], rate)
        for _ in range(budget // (3 * len(X))):
            optimizer.zero_grad()
            (losses(X) * torch.stack([first, 1 - first], 1)).sum().backward()
            optimizer.step()
            X.data.clamp_(-NETWORK_BOUND, NETWORK_BOUND)
        return network_volume(losses(X).detach().numpy())

    def run(optimizer, budget, seed):
        return network_volume(front(network_problem(), optimizer, budget, seed))

    def row(budget):
        means = {o: np.mean([cached(run, o, budget, seed) for seed in seeds]) for o in ("auto", "nsga2")}
        tuned = max(np.mean([cached(adam, rate, budget, seed) for seed in seeds]) for rate in (0.01, 0.1))
        return {"evaluations": budget, **means, "adam": tuned}

    return table([row(15_000), row(60_000)], "evaluations")


def coco(seeds, cached):
    """One pair of functions from each of bbob-biobj's five groups: one run of 1,000·D evaluations.

    The volume is that of the 100 points returned by `auto`, and of the best of all that COMO-CMA-ES
    evaluates, up to COCO's nadir point.
    """
    groups = {"separable": 2, "moderate": 21, "ill-conditioned": 36, "multimodal": 47, "weak structure": 54}

    def run(number, n_var, optimizer, seed):
        suite = cocoex.Suite("bbob-biobj", "instances: 1", f"dimensions: {n_var} function_indices: {number}")
        function, budget = suite[0], 1000 * n_var
        nadir = np.array(function.largest_fvalues_of_interest)
        if optimizer == "auto":
            problem = FunctionProblem(
                lambda X: np.array([*map(function, X)]), -5, 5, 2, n_var=n_var, numpy=True
            )
            return front(problem, optimizer, budget, seed), nadir
        return como_front(function, nadir, budget, seed), nadir

    def row(group, number, n_var):
        (ours, nadir), (theirs, _) = (
            cached(run, number, n_var, o, seeds[0]) for o in ("auto", "como-cma-es")
        )
        low = np.minimum(ours.min(0), theirs.min(0))
        high = low + (nadir - low) / MARGIN
        volumes = {"auto": volume(ours, low, high), "como-cma-es": volume(theirs, low, high)}
        return {"D": n_var, "group": group, "function": number, **volumes}

    rows = [row(group, number, n_var) for n_var in (10, 40) for group, number in groups.items()]
    return table(rows, "D", "group", "function")


def como_front(function, nadir, budget, seed, n_kernels=5):
    starts = np.random.default_rng(seed).uniform(-4, 4, (n_kernels, function.dimension))
    kernels = comocma.get_cmas(starts, 2, {"seed": seed + 1, "verbose": -9})
    search, seen = (
        comocma.Sofomore(kernels, list(nadir), {"archive": False, "verb_disp": 0, "verb_log": 0}),
        [],
    )
    while len(seen) < budget and not search.stop():
        points = search.ask("all")
        seen += (values := [list(function(x)) for x in points])
        search.tell(points, values)
    return moocore.filter_dominated(np.array(seen[:budget]))
