"""Prunes sentence-transformers/all-MiniLM-L6-v2 against its own embeddings, and measures the peak memory.

    python experiments/pruning/minilm.py [--steps 300] [--densities 0.5 0.25]

The model is downloaded by name. The text is the documentation of the Python that runs this script.
"""

import argparse
import ast
import re
import resource
import sysconfig
from copy import deepcopy
from pathlib import Path
from pydoc_data.topics import topics
from time import process_time

import torch
from rivals import RESULTS, magnitude, masks_for
from torch.nn.functional import normalize
from transformers import AutoModel, AutoTokenizer

from pdd_nn import prune

NAME = "sentence-transformers/all-MiniLM-L6-v2"
BATCH, TOKENS, VALIDATION, TEST = 16, 20, 96, 256


def documentation():
    yield from topics.values()
    for path in sorted(Path(sysconfig.get_path("stdlib")).glob("*.py")):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
                yield ast.get_docstring(node) or ""


def sentences():
    """Distinct sentences of 5 to 15 plain words, shuffled."""
    parts = (part for text in documentation() for part in re.split(r"(?<=\.)\s+|\n\n", text))
    plain = re.compile(r"[A-Z][a-z]*(,? [A-Za-z'-]+){4,14}\.")
    found = sorted({text for part in parts if plain.fullmatch(text := " ".join(part.split()))})
    return [found[i] for i in torch.randperm(len(found), generator=torch.Generator().manual_seed(0))]


def main(steps, densities):
    start = process_time()
    model = AutoModel.from_pretrained(NAME, add_pooling_layer=False)
    for part in model.modules():
        if isinstance(part, torch.nn.Dropout):
            part.p = 0.0  # the targets are exact, so dropout would only add noise
    # A word that the training text lacks gets no gradient, so pruning the tables would forget it.
    model.embeddings.requires_grad_(False)

    tokenize = AutoTokenizer.from_pretrained(NAME)
    tokens = tokenize(sentences(), padding=True, truncation=True, max_length=TOKENS, return_tensors="pt")
    ids, mask = tokens["input_ids"], tokens["attention_mask"]
    validation, test, train = torch.arange(len(ids)).tensor_split([VALIDATION, VALIDATION + TEST])

    def embed(net, rows):
        states = net(input_ids=ids[rows], attention_mask=mask[rows]).last_hidden_state
        return normalize((states * mask[rows, :, None]).sum(1))

    with torch.no_grad():
        targets = torch.cat([embed(model, rows) for rows in torch.arange(len(ids)).split(64)])

    def distance(net, rows):
        return 1 - (embed(net, rows) * targets[rows]).sum(1).mean()

    front = prune(
        model,
        lambda net: distance(net, train[torch.randint(len(train), (BATCH,))]),
        validation=lambda net: distance(net, validation),
        densities=densities,
        max_steps=steps,
        seed=0,
        example=ids[:1],
    )
    table = front.to_frame()[["density", "nonzeros", "multiplications", "score"]]
    print(front, f"{len(train):,} training sentences", sep="\n")

    @torch.no_grad()
    def cosine(net):
        return 1 - distance(net, test).item()

    table["test_cosine"] = [cosine(network.build()) for network in front.networks]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9  # Linux gives KiB
    seconds = round(process_time() - start)
    table["one_shot_cosine"] = [cosine(cut_by_magnitude(model, density)) for density in table["density"]]
    return table.assign(steps=steps, peak_gb=peak, cpu_seconds=seconds)


def cut_by_magnitude(model, density):
    """For scale: the smallest weights set to zero, with no training."""
    net = deepcopy(model)
    weights = [p for p in net.parameters() if p.requires_grad and p.ndim >= 2]
    for weight, kept in zip(weights, masks_for(weights, magnitude, density), strict=True):
        weight.data.mul_(kept)
    return net


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=300)
    parser.add_argument("--densities", type=float, nargs="+", default=[0.5, 0.25])
    options = parser.parse_args()
    torch.set_num_threads(1)
    results = main(**vars(options))
    print(results.to_string(index=False))
    results.to_csv(RESULTS / "minilm.csv", index=False, float_format="%.4g")
