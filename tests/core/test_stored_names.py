"""What checkpoints and studies store stays as it was released, whatever is renamed or moved in the code."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from pymoo.problems import get_problem as pymoo_problem
from safetensors import safe_open

from pdd_nn import FunctionProblem, Problem, ask_tell, get_problem, minimize
from pdd_nn.engine.duplicates import DuplicateFilter
from pdd_nn.persist.fingerprint import parts_of
from pdd_nn.persist.serialization import decode, encode
from pdd_nn.problems import as_problem
from tests.core.released_runs import RUNS, SETTINGS, module, two_bowls

HERE = Path(__file__).parent
SAMPLES = sorted(HERE.glob("checkpoints-v*/*.ckpt"))
REMOVED = {("AutoState", "idle")}


def read(path):
    with safe_open(path, "numpy") as file:
        arrays = {name: file.get_tensor(name) for name in file.offset_keys()}
        return json.loads(file.metadata()["pdd-nn checkpoint"]), arrays


def stored_names(node):
    """(class, field) for every record in a serialized tree."""
    if isinstance(node, list):
        return set().union(*map(stored_names, node))
    if not isinstance(node, dict):
        return set()
    return {(node["state"], field) for field in node.get("fields", ())} | stored_names(list(node.values()))


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: f"{path.parent.name[-2:]}-{path.stem}")
def test_class_and_field_names_survive_a_load_and_save(path):
    header, arrays = read(path)
    tree = [header.get(key) for key in ("state", "archive", "mark", "since")]
    before, after = stored_names(tree), stored_names(encode(decode(tree, arrays, torch.device("cpu")), {}))
    assert before
    assert before - REMOVED <= after  # a record may have gained a field since


def test_the_samples_hold_every_record_of_the_run_loop():
    kinds = {kind for path in SAMPLES for kind, _ in stored_names(list(read(path)[0].values()))}
    assert {"Known", "Mark", "Confirmed", "Receipt"} <= kinds


def test_a_resumed_file_keeps_its_keys_and_its_cached_points(tmp_path):
    sample = HERE / "checkpoints-v2" / "auto-integers.ckpt"
    file = shutil.copy(sample, tmp_path)
    minimize(RUNS["auto-integers"][0](), **SETTINGS, checkpoint=file, trust_checkpoint=True)
    (old, old_arrays), (new, new_arrays) = read(sample), read(file)
    assert new["run"]["n_evals"] > old["run"]["n_evals"]
    assert (new.keys(), new["run"].keys()) == (old.keys(), old["run"].keys())
    first, later = decode(old["since"][0], old_arrays, "cpu"), decode(new["since"][0], new_arrays, "cpu")
    assert np.array_equal(later.keys[: len(first.keys)], first.keys)


def test_released_keys_still_recognise_their_points():
    for name in ("auto-integers", "auto-constrained"):
        header, arrays = read(HERE / "checkpoints-v2" / f"{name}.ckpt")
        fields, search = header["state"]["fields"], ask_tell(RUNS[name][0](), **SETTINGS)
        members = decode(fields["population"], arrays, "cpu")
        if (cache := search.evaluator.cache) is not None:
            cache.restore(decode(header["since"][0], arrays, "cpu"))
            cache.add(members)
            assert len(cache) == header["n_known"]
        else:
            hashes = decode(fields["evaluated"], arrays, "cpu")
            assert len(DuplicateFilter(search.run, hashes).admit(members.X)) == 0


@pytest.mark.parametrize(
    ("make", "digest"),
    [
        (lambda: Problem([0], [1], 2), "714b04845b7ed4ea"),
        (lambda: FunctionProblem(two_bowls, 0, 1, 2, n_var=2), "fc4a4d224d39cac0"),
        (module, "800c457094e0080c"),
        (lambda: as_problem(pymoo_problem("bnh")), "43972804d2fca3b5"),
    ],
)
def test_our_problem_classes_keep_their_released_digests(make, digest):
    """These digests, and those below, were printed by commit 256ac4a."""
    assert parts_of(make())["class"] == digest


@pytest.mark.parametrize(
    ("name", "digest"),
    [
        ("zdt1", "35b8e56858d2c295"),
        ("lsmop1", "2a53ee5e4af1da61"),
        ("wfg4", "d4d69b33f0cf3053"),
        ("smop1", "f25176d1ed2482ed"),
        ("iris", "5cf4dfec6a9691c2"),
    ],
)
def test_a_built_in_problem_that_a_function_holds_keeps_its_released_digest(name, digest):
    held = get_problem(name)
    problem = FunctionProblem(lambda X: held.evaluate(X), 0, 1, 2, n_var=2)
    assert parts_of(problem)["function.held.class"] == digest
