"""The front of one fit with the default settings, exported as both headers."""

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
            header = export_model(network, "c", integer=integer, rows=X if integer else None).decode()
            firmware = Firmware(header, "network_predict(row)", "int32" if integer else "float32")
            if (flash := firmware.flash_bytes()) > BUDGETS[-1]:
                break
            largest |= {budget: (flash, network, firmware) for budget in BUDGETS if flash <= budget}
        for budget, (flash, network, firmware) in sorted(largest.items()):
            cells = X_test[network.columns_used_].to_numpy(float)
            if integer:
                decimals = re.findall(r"#define NETWORK_DECIMALS_\w+ \((-?\d+)\)", firmware.source)
                cells = np.rint(cells * 10.0 ** np.array(decimals, int))
            answers = firmware.answers(cells)
            yield {
                "method": "pdd-nn integer" if integer else "pdd-nn float",
                "budget": budget,
                "flash": flash,
                "test_error": np.mean(answers != y_test),
                "agreement": np.mean(answers == network.predict(X_test)),
                "setting": f"{network.network_.n_weights} weights",
            }
