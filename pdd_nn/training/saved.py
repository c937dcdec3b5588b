"""A fitted classifier on disk: model.json, and its weights in a safetensors file. Nothing is pickled."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from safetensors import SafetensorError
from safetensors import numpy as safetensors
from sklearn.utils.validation import check_is_fitted

from pdd_nn import __version__
from pdd_nn.core.optimizer import Optimizer
from pdd_nn.core.tensors import Array
from pdd_nn.data import Encoder
from pdd_nn.data.matching import Schema
from pdd_nn.errors import InputError
from pdd_nn.files import check_destination, write_atomically
from pdd_nn.training.estimator import SparseNetClassifier
from pdd_nn.training.network import Layer, Network

FORMAT = "pdd-nn model"
VERSION = 1
INDEX = "model.json"
_SEARCH_FACTS = ("seed_", "n_evals_", "stopped_")


def save_model(
    classifier: SparseNetClassifier,
    folder: str | Path,
    *,
    overwrite: bool = False,
    schema: Schema | None = None,
) -> None:
    """Save the whole front with its preprocessing. A save that fails leaves an earlier model as it was."""
    check_is_fitted(classifier)
    folder = Path(folder)
    check_destination(folder, overwrite=overwrite, folder=True)
    tensors = {
        f"{index}.{name}": np.ascontiguousarray(values)
        for index, network in enumerate(classifier.networks_)
        for name, values in _tensors(network).items()
    }
    weights = safetensors.save(tensors)
    digest = hashlib.sha256(weights).hexdigest()
    named_columns = hasattr(classifier, "feature_names_in_")
    by_position = Schema(headerless_layouts=[] if named_columns else [classifier.encoder_.columns])
    index = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "weights_sha256": digest,
        "classes": classifier.classes_.tolist(),
        "chosen": classifier.chosen_,
        "front": classifier.front_.to_dict("records"),
        "networks": [
            {"layers": len(net.layers), "activation": net.activation} for net in classifier.networks_
        ],
        "inputs": classifier.encoder_.to_json(),
        "named_columns": named_columns,
        "schema": asdict(schema or by_position),
        "parameters": _plain_parameters(classifier),
        "search": {name: getattr(classifier, name) for name in _SEARCH_FACTS if hasattr(classifier, name)},
    }
    text = json.dumps(index, indent=1, default=_plain)
    # The weights are named after their content, so replacing the index switches models in one step.
    current = _weights_path(folder, digest)
    write_atomically(current, weights)
    write_atomically(folder / INDEX, text + "\n")
    for stale in set(folder.glob(_weights_path(folder, "?" * 8).name)) - {current}:
        stale.unlink()


def load_model(folder: str | Path) -> SparseNetClassifier:
    """The classifier that `save_model` or `pdd-nn train` saved, with every network of its front."""
    return load_with_schema(Path(folder))[0]


def load_with_schema(folder: Path) -> tuple[SparseNetClassifier, Schema]:
    folder = folder.parent if folder.name == INDEX else folder
    if not (folder / INDEX).is_file():
        raise InputError(f"{folder} holds no {INDEX}. Name a folder that `pdd-nn train` wrote.")
    try:
        index = json.loads((folder / INDEX).read_bytes())
        if index["format"] != FORMAT:
            raise ValueError(f"its format is {index['format']!r}")
        if index["version"] > VERSION:
            raise InputError(
                f"{folder} holds a model of version {index['version']}, from a newer pdd-nn. "
                f"This one reads up to version {VERSION}: upgrade it."
            )
        path = _weights_path(folder, index["weights_sha256"])
        weights = path.read_bytes()
        if hashlib.sha256(weights).hexdigest() != index["weights_sha256"]:
            raise ValueError(f"{path.name} has changed since it was saved")
        return _classifier(index, safetensors.load(weights)), Schema(**index["schema"])
    except InputError:
        raise
    except (OSError, ValueError, TypeError, LookupError, AttributeError, SafetensorError) as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise InputError(f"the model in {folder} is damaged: {cause}") from error


def _weights_path(folder: Path, digest: str) -> Path:
    return folder / f"weights-{digest[:8]}.safetensors"


def _tensors(network: Network) -> dict[str, Array]:
    tensors = {"inputs": network.inputs.astype(np.int64)}
    for depth, layer in enumerate(network.layers):
        tensors |= {f"weight{depth}": layer.weight, f"bias{depth}": layer.bias}
    return tensors if network.direct is None else tensors | {"direct": network.direct}


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise InputError(f"cannot save {value!r}: labels and parameters must be text or numbers")


def _plain_parameters(classifier: SparseNetClassifier) -> dict[str, Any]:
    parameters = classifier.get_params(deep=False)
    parameters["device"] = str(parameters["device"])
    if isinstance(parameters["class_weight"], Mapping):  # as pairs, since JSON's keys can only be text
        parameters["class_weight"] = list(parameters["class_weight"].items())
    if isinstance(parameters["optimizer"], Optimizer):
        parameters["optimizer"] = parameters["optimizer"].label()
    if isinstance(parameters["random_state"], np.random.RandomState):
        parameters["random_state"] = classifier.seed_
    return parameters


def _classifier(index: dict[str, Any], tensors: dict[str, Array]) -> SparseNetClassifier:
    networks = [
        Network(
            tensors[f"{i}.inputs"],
            tuple(Layer(tensors[f"{i}.weight{k}"], tensors[f"{i}.bias{k}"]) for k in range(shape["layers"])),
            tensors.get(f"{i}.direct"),
            shape["activation"],
        )
        for i, shape in enumerate(index["networks"])
    ]
    encoder, classes, front = (
        Encoder.from_json(index["inputs"]),
        index["classes"],
        pd.DataFrame(index["front"]),
    )
    probe = encoder.transform(pd.DataFrame(np.nan, index=[0], columns=encoder.columns))
    if (
        any(network.logits(probe).shape != (1, len(classes)) for network in networks)
        or front["n_weights"].tolist() != [network.n_weights for network in networks]
        or index["chosen"] not in range(len(networks))
    ):
        raise ValueError("its networks do not match its description")

    known = SparseNetClassifier().get_params()
    parameters = {name: value for name, value in index["parameters"].items() if name in known}
    for name, kind in (("class_weight", dict), ("hidden", tuple)):
        if isinstance(parameters.get(name), list):
            parameters[name] = kind(parameters[name])
    classifier = SparseNetClassifier.from_parts(
        encoder=encoder,
        classes=np.array(classes, dtype=object if isinstance(classes[0], str) else None),
        networks=networks,
        front=front,
        chosen=index["chosen"],
        named_columns=index["named_columns"],
        parameters=parameters,
    )
    for name in index["search"].keys() & _SEARCH_FACTS:
        setattr(classifier, name, index["search"][name])
    return classifier
