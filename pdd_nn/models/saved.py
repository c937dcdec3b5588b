"""A model on disk: model.json, and its weights in a safetensors file. Nothing is pickled."""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from safetensors import SafetensorError
from safetensors import numpy as safetensors

from pdd_nn.arrays import Array
from pdd_nn.data import Encoder
from pdd_nn.data.schema import Schema
from pdd_nn.errors import InputError
from pdd_nn.files import check_destination, write_atomically
from pdd_nn.models.model import Model
from pdd_nn.models.network import Layer, Network
from pdd_nn.models.response import Response
from pdd_nn.version import __version__

FORMAT = "pdd-nn model"
VERSION = 2
INDEX = "model.json"


class _NewerModelError(InputError):
    """The one fault in a saved model that is not damage."""


def write_model(model: Model, folder: Path, *, overwrite: bool = False) -> None:
    """A save that fails leaves an earlier model as it was."""
    check_destination(folder, overwrite=overwrite, folder=True)
    tensors = {
        f"{index}.{name}": np.ascontiguousarray(values)
        for index, network in enumerate(model.networks)
        for name, values in _tensors(network).items()
    }
    weights = safetensors.save(tensors)
    digest = hashlib.sha256(weights).hexdigest()
    index = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "weights_sha256": digest,
        "classes": model.labels or None,
        "response": model.response and asdict(model.response),
        "threshold": model.threshold,
        "chosen": model.chosen,
        "front": model.front.to_dict("records"),
        "networks": [{"layers": len(net.layers), "activation": net.activation} for net in model.networks],
        "inputs": model.encoder.to_json(),
        "named_columns": model.named_columns,
        "schema": asdict(model.schema),
        "parameters": model.parameters,
        "search": model.search,
    }
    text = json.dumps(index, indent=1, default=_plain)
    # The weights are named after their content, so replacing the index switches models in one step.
    current = _weights_path(folder, digest)
    write_atomically(current, weights)
    write_atomically(folder / INDEX, text + "\n")
    for stale in set(folder.glob(_weights_path(folder, "?" * 8).name)) - {current}:
        stale.unlink()


def read_model(folder: Path) -> Model:
    folder = folder.parent if folder.name == INDEX else folder
    if not (folder / INDEX).is_file():
        raise InputError(f"{folder} holds no {INDEX}. Name a folder that `pdd-nn train` wrote.")
    try:
        index = json.loads((folder / INDEX).read_bytes())
        if index["format"] != FORMAT:
            raise ValueError(f"its format is {index['format']!r}")
        if index["version"] > VERSION:
            raise _NewerModelError(
                f"{folder} holds a model of version {index['version']}, from a newer pdd-nn. "
                f"This one reads up to version {VERSION}: upgrade it."
            )
        path = _weights_path(folder, index["weights_sha256"])
        weights = path.read_bytes()
        if hashlib.sha256(weights).hexdigest() != index["weights_sha256"]:
            raise ValueError(f"{path.name} has changed since it was saved")
        return _model(index, safetensors.load(weights))
    except _NewerModelError:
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


def _model(index: dict[str, Any], tensors: dict[str, Array]) -> Model:
    networks = [
        Network(
            tensors[f"{i}.inputs"],
            tuple(Layer(tensors[f"{i}.weight{k}"], tensors[f"{i}.bias{k}"]) for k in range(shape["layers"])),
            tensors.get(f"{i}.direct"),
            shape["activation"],
        )
        for i, shape in enumerate(index["networks"])
    ]
    schema = Schema(**index["schema"])
    encoder = Encoder.from_json(index["inputs"], schema.categories)
    classes, front = index["classes"], pd.DataFrame(index["front"])
    response = index["response"] if index["version"] > 1 else None
    n_outputs = len(classes) if response is None and len(classes) > 2 else 1
    probe = encoder.transform(pd.DataFrame(np.nan, index=[0], columns=encoder.columns))
    if (
        any(network.outputs(probe).shape != (1, n_outputs) for network in networks)
        or front["n_weights"].tolist() != [network.n_weights for network in networks]
        or (response is None and len(classes) < 2)
        or index["chosen"] not in range(len(networks))
    ):
        raise ValueError("its networks do not match its description")

    return Model(
        encoder=encoder,
        networks=tuple(networks),
        front=front,
        chosen=index["chosen"],
        classes=classes and np.array(classes, dtype=object if isinstance(classes[0], str) else None),
        response=response and Response(**response),
        threshold=index.get("threshold"),
        named_columns=index["named_columns"],
        schema=schema,
        parameters=dict(index["parameters"]),
        search=dict(index["search"]),
    )
