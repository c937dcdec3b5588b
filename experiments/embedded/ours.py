"""The front of one fit with the default settings, exported as each header."""

import re
from pathlib import Path

import numpy as np
from baselines import BUDGETS
from chip import Firmware

from pdd_nn import SparseNetClassifier, load_model, save_model
from pdd_nn.training import export_model

FITS = Path(__file__).parents[2] / "runs" / "embedded"


def fit(name, X, y, seed):
    """Kept on disk, so that a change to the export needs no new training."""
    folder = FITS / f"{name}-{seed}"
    if not folder.exists():
        save_model(SparseNetClassifier(random_state=seed).fit(X, y), folder)
    return load_model(folder)


def results(name, X, X_test, y, y_test, seed):
    """For each header and budget, the largest network that fits: the front is ordered by validation."""
    fitted = fit(name, X, y, seed)
    for integer in (True, False):
        largest = {}
        for size in fitted.front_.n_weights:
            network = fitted.select(max_weights=size)
            firmware = _firmware(network, X, integer)
            if (flash := firmware.flash_bytes()) > BUDGETS[-1]:
                break
            largest |= {budget: (flash, network, firmware) for budget in BUDGETS if flash <= budget}
        for budget, (flash, network, firmware) in sorted(largest.items()):
            answers = firmware.answers(_cells(network, firmware, X_test))
            yield {
                "method": "pdd-nn integer" if integer else "pdd-nn float",
                "budget": budget,
                "flash": flash,
                "test_error": np.mean(answers != y_test),
                "agreement": np.mean(answers == network.predict(X_test)),
                "setting": f"{network.network_.n_weights} weights",
            }


def speeds(name, X, rows, y, seed, setting):
    """By method, the speed of each header of the network that `results` recorded with this setting."""
    network = fit(name, X, y, seed).select(max_weights=int(setting.split()[0]))
    headers = {
        "pdd-nn integer": _firmware(network, X, True),
        "pdd-nn integer, speed": _firmware(network, X, True, "speed"),
        "pdd-nn float": _firmware(network, X, False),
    }
    return {method: each.speed(_cells(network, each, rows)) for method, each in headers.items()}


def _firmware(network, X, integer, prefer="flash"):
    header = export_model(network, "c", integer=integer, rows=X if integer else None, prefer=prefer).decode()
    return Firmware(header, "network_predict(row)", "int32" if integer else "float32")


def _cells(network, firmware, rows):
    cells = rows[network.columns_used_].to_numpy(float)
    if firmware.dtype == "float32":
        return cells
    decimals = re.findall(r"#define NETWORK_DECIMALS_\w+ \((-?\d+)\)", firmware.source)
    return np.rint(cells * 10.0 ** np.array(decimals, int))
