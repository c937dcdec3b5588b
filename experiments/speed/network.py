"""Evaluating 150 networks beside torch.vmap over torch.func.grad, and where a PDD-MSKEA run's time goes.

python experiments/speed/network.py [--threads 1]
"""

import argparse
import time

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from pdd_nn import ask_tell, get_problem

POPULATION, BUDGET = 150, 10_000


def with_vmap(problem):
    """The same step and objectives, written for one network and batched by torch."""
    inputs, targets = problem.train.inputs[1:].T.contiguous(), problem.train.targets[0]

    def logits(w):
        inner, inner_bias, outer, outer_bias = problem.layers(w)
        return torch.tanh(inputs @ inner.T + inner_bias) @ outer[0] + outer_bias

    def loss(w):
        return (torch.sigmoid(logits(w)) - targets).square().mean() / 2

    def evaluate(w):
        w = w - torch.func.grad(loss)(w)
        return torch.stack([(w != 0).float().mean(), ((logits(w) >= 0) != targets).float().mean()])

    return torch.vmap(evaluate)


def follow(problem, optimizer, seed):
    """One run's batches after its first population, and its seconds in evaluation and in all."""
    began, evaluating, batches = time.perf_counter(), 0.0, []
    search = ask_tell(problem, optimizer, pop_size=POPULATION, max_evals=BUDGET, seed=seed)
    with torch.inference_mode():
        while not search.done:
            X, asked = search.ask(), time.perf_counter()
            if search.snapshot and len(X) == POPULATION:
                batches.append(X)
            evaluation = problem.assess(X)
            evaluating += time.perf_counter() - asked
            search.tell(*evaluation)
    return [X.clone() for X in batches], evaluating, time.perf_counter() - began


def side_by_side(sides, batches, repeats=5):
    """Each side's milliseconds per batch: the median of rounds in which the sides take turns."""
    rounds = np.zeros((repeats + 1, len(sides)))
    for row in rounds:
        for i, side in enumerate(sides):
            began = time.perf_counter()
            for X in batches:
                side(X)
            row[i] = (time.perf_counter() - began) / len(batches) * 1e3
    return np.median(rounds[1:], axis=0)


def bare_kernels(problem, W):
    """The passes over all hidden activations that no evaluation can avoid, in chunks of the size it takes."""
    inputs, by_row = problem.train.inputs.numpy(), problem.train.by_row.numpy()
    n = POPULATION // 4
    incoming = W[:n, : problem.hidden * len(inputs)].reshape(n, problem.hidden, -1).numpy()
    hidden, outgoing, delta = (
        incoming @ inputs,
        incoming[:, None, :, 0].copy(),
        np.ones((n, 1, len(by_row)), "f"),
    )
    out, backward = np.empty_like(hidden), torch.ops.aten.tanh_backward.grad_input
    shared = [torch.from_numpy(values) for values in (delta, hidden, out)]
    kernels = {
        "first layer, twice": lambda _: [np.matmul(incoming, inputs, out=out) for _ in range(2)],
        "tanh, twice": lambda _: [np.tanh(hidden, out=out) for _ in range(2)],
        "its gradient's product": lambda _: hidden @ by_row,
        "tanh's slope": lambda _: backward(*shared[:2], grad_input=shared[2]),
        "second layer, thrice": lambda _: (outgoing @ hidden, outgoing @ hidden, delta @ hidden.mT),
    }
    *parts, whole = side_by_side([*kernels.values(), lambda _: problem.evaluate(W)], range(10))
    parts = np.array(parts) * POPULATION / n
    return dict(zip(kernels, parts, strict=True)) | {"the rest": whole - parts.sum()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--threads", type=int, default=1)
    threads = parser.parse_args().threads
    torch.set_num_threads(threads)
    threadpool_limits(threads)
    problems = [get_problem(name) for name in ("australian", "german")]

    print(f"float32, {threads} thread(s)\n")
    print("| data | networks | vmap, ms | pdd-nn, ms | speed-up |\n|---|---|---|---|---|")
    for problem in problems:
        dense = torch.from_numpy(
            np.random.default_rng(0).uniform(-1, 1, (5, POPULATION, problem.n_var))
        ).float()
        from_runs = [X for seed in range(2) for X in follow(problem, "mskea", seed)[0][seed::6]]
        baseline = with_vmap(problem)
        for label, batches in (("dense", list(dense)), ("every sixth generation of 2 MSKEA runs", from_runs)):
            # Rounding may move a row across the threshold, or turn a gradient of exactly 0 into 1e-10.
            assert (baseline(batches[0]) - problem.evaluate(batches[0])).abs().mean() < 1e-3
            theirs, ours = side_by_side([baseline, problem.evaluate], batches)
            print(
                f"| {problem.name} | {label} | {theirs:.1f} | {ours:.2f} | {theirs / ours:.1f} |", flush=True
            )

    for problem in problems:
        shares = bare_kernels(problem, torch.rand(POPULATION, problem.n_var) * 2 - 1)
        print(f"\n{problem.name}, dense, ms:", "; ".join(f"{name} {ms:.2f}" for name, ms in shares.items()))

    print("\n| data | a PDD-MSKEA run, s | in evaluation | in the optimizer |\n|---|---|---|---|")
    for problem in problems:
        evaluating, total = np.median([follow(problem, "pdd-mskea", seed)[1:] for seed in range(5)], axis=0)
        print(f"| {problem.name} | {total:.2f} | {evaluating / total:.0%} | {1 - evaluating / total:.0%} |")


if __name__ == "__main__":
    main()
