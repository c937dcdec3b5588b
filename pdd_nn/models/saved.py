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
from pdd_nn.models.conformal import Calibration, NoiseModel
from pdd_nn.models.model import Model
from pdd_nn.models.network import Layer, Network
from pdd_nn.models.response import Response
from pdd_nn.version import __version__

FORMAT = "pdd-nn model"
VERSION = 3
INDEX = "model.json"
_CALIBRATION_TENSORS = ("inputs", "scores", "weights", "zero_shares")


class _NewerModelError(InputError):
    """The one fault in a saved model that is not damage."""


def write_model(model: Model, folder: Path, *, overwrite: bool = False) -> None:
    """A save that fails leaves an earlier model as it was."""
    check_destination(folder, overwrite=overwrite, folder=True)
    weights = safetensors.save({name: np.ascontiguousarray(own) for name, own in _all_tensors(model).items()})
    digest = hashlib.sha256(weights).hexdigest()
    index = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "weights_sha256": digest,
        "classes": model.labels or None,
        "response": model.response and asdict(model.response),
        "target_range": model.target_range,
        "calibrations": [
            {"effective_rows": own.effective_rows, "symmetric": own.symmetric} for own in model.calibrations
        ],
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


def _all_tensors(model: Model) -> dict[str, Array]:
    tensors = {} if model.importances is None else {"importances": model.importances}
    for index, network in enumerate(model.networks):
        tensors |= {f"{index}.{name}": values for name, values in _tensors(network).items()}
    for index, own in enumerate(model.calibrations):
        tensors |= {f"{index}.calibration.{name}": getattr(own, name) for name in _CALIBRATION_TENSORS}
        tensors |= {f"{index}.noise.{name}": values for name, values in asdict(own.noise).items()}
    return tensors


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
    calibrations = [
        Calibration(
            noise=NoiseModel(tensors[f"{i}.noise.knots"], tensors[f"{i}.noise.heights"]),
            **figures | {name: tensors[f"{i}.calibration.{name}"] for name in _CALIBRATION_TENSORS},
        )
        for i, figures in enumerate(index.get("calibrations", ()))
    ]
    importances, target_range = tensors.get("importances"), index.get("target_range")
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
        or len(calibrations) not in (0, len(networks))
        or (importances is not None and importances.shape != (len(networks), len(encoder.columns)))
    ):
        raise ValueError("its networks do not match its description")

    return Model(
        encoder=encoder,
        networks=tuple(networks),
        front=front,
        chosen=index["chosen"],
        classes=classes and np.array(classes, dtype=object if isinstance(classes[0], str) else None),
        response=response and Response(**response),
        target_range=target_range and (float(target_range[0]), float(target_range[1])),
        calibrations=tuple(calibrations),
        importances=importances,
        threshold=index.get("threshold"),
        named_columns=index["named_columns"],
        schema=schema,
        parameters=dict(index["parameters"]),
        search=dict(index["search"]),
    )
