"""emlearn's trees, forests and networks, each tuned to fill a budget of flash.

For each budget, every setting is grown to about that size and judged on a fifth of the training rows. The
best setting of each family, at that budget or a smaller one, learns again from all of them, at the largest
size that really fits. Scaling the cells, to integers or to unit variance, costs a baseline no bytes.
"""

import warnings
from dataclasses import dataclass
from itertools import product

import emlearn
import numpy as np
from chip import Firmware
from emlearn.net import c_generate_net_loadable
from sklearn.ensemble import ExtraTreesClassifier, RandomForestClassifier
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier
from sklearn.preprocessing import MinMaxScaler, StandardScaler
from sklearn.tree import DecisionTreeClassifier

BUDGETS = (512, 1024, 2048, 4096, 8192)
FILLED = 0.95
"""A model that takes this share of its budget is not grown further."""
TRIES = 5


@dataclass(frozen=True)
class Trees:
    """Its size is the number of leaves in each tree."""

    kind: str
    n_trees: int
    criterion: str
    max_features: float | str | None
    dtype: str
    method: str = "inline"
    leaf_bits: int = 0
    """0 for a majority vote; 8 for a vote by class shares, which emlearn counts in float."""
    least = 2

    @property
    def form(self):
        """What its bytes depend on, apart from its size."""
        return self.n_trees, self.dtype, self.method, self.leaf_bits

    def cells(self, X):
        limits = np.iinfo(self.dtype)
        scaler = MinMaxScaler((0, limits.max - 1), clip=True).fit(X)
        return lambda rows: scaler.transform(rows).round()

    def fit(self, X, y, size):
        settings = {"criterion": self.criterion, "max_features": self.max_features, "max_leaf_nodes": size}
        if self.kind == "tree":
            return DecisionTreeClassifier(**settings, random_state=0).fit(X, y)
        kind = RandomForestClassifier if self.kind == "forest" else ExtraTreesClassifier
        return kind(self.n_trees, **settings, random_state=0).fit(X, y)

    def predict(self, model, X):
        if self.kind == "tree" or self.leaf_bits:
            return model.predict(X)
        votes = np.eye(model.n_classes_)
        return sum(votes[tree.predict(X).astype(int)] for tree in model.estimators_).argmax(1)

    def firmware(self, model):
        converted = emlearn.convert(
            model, method=self.method, dtype=f"{self.dtype}_t", leaf_bits=self.leaf_bits
        )
        for node in converted.forest_[0]:  # emlearn tests x < int(t), where the tree learned x <= t
            node[1] = np.floor(node[1]) + 1
        call = f"model_predict(row, {model.n_features_in_})"
        return Firmware(converted.save(name="model"), call, self.dtype)


@dataclass(frozen=True)
class Network:
    """Its size is the number of hidden units. It is in float: emlearn 0.23's fixed point is a stub."""

    activation: str
    alpha: float
    least, form = 1, "network"

    def cells(self, X):
        return StandardScaler().fit(X).transform

    def fit(self, X, y, size):
        network = MLPClassifier(
            size, self.activation, solver="lbfgs", alpha=self.alpha, max_iter=400, random_state=0
        )
        with warnings.catch_warnings(action="ignore"):
            return network.fit(X, y)

    def predict(self, model, X):
        return model.predict(X)

    def firmware(self, model):
        activations = [self.activation, model.out_activation_]
        source = c_generate_net_loadable(activations, model.coefs_, model.intercepts_, "model")
        return Firmware(source, f"model_predict(row, {model.n_features_in_})", "float32")


_FORESTS = [("forest", "entropy", "sqrt"), ("forest", "entropy", 0.5), ("extra", "entropy", None)]
_FORMS = [("uint8", "inline", 0), ("int16", "inline", 0), ("int16", "inline", 8), ("int16", "loadable", 0)]
FAMILIES = {
    "tree": [
        Trees("tree", 1, criterion, None, *form)
        for criterion, form in product(["gini", "entropy"], _FORMS)
        if not form[-1]
    ],
    "forest": [
        Trees(kind, n_trees, *splits, *form)
        for (kind, *splits), n_trees, form in product(_FORESTS, [3, 5, 9], _FORMS[:3])
    ],
    "network": [Network(*pair) for pair in product(["relu", "tanh"], [0.01, 1.0])],
}


def results(X, X_test, y, y_test, lines):
    """A record for each family and budget that it can meet. `lines` is kept among the splits of one set."""
    X, X_test = X.to_numpy(float), X_test.to_numpy(float)
    X_fit, X_val, y_fit, y_val = train_test_split(X, y, test_size=0.2, stratify=y, random_state=0)
    for family, settings in FAMILIES.items():
        tried = {}
        for budget in BUDGETS:
            for setting in settings:
                if setting.form not in lines:
                    lines[setting.form] = _line(setting, X, y)
                fixed, each = lines[setting.form]
                if (size := int((budget - fixed) / each)) >= setting.least:
                    cells = setting.cells(X_fit)
                    model = setting.fit(cells(X_fit), y_fit, size)
                    tried[setting, budget, size] = np.mean(setting.predict(model, cells(X_val)) != y_val)
            for setting, own_budget, size in sorted(tried, key=tried.get):
                cells = setting.cells(X)
                if found := _filled(setting, cells(X), y, size, own_budget, lines[setting.form][1]):
                    size, flash, model = found
                    answers = setting.firmware(model).answers(cells(X_test))
                    yield {
                        "method": f"emlearn {family}",
                        "budget": budget,
                        "flash": flash,
                        "test_error": np.mean(answers != y_test),
                        "agreement": np.mean(answers == setting.predict(model, cells(X_test))),
                        "setting": f"{_spelled(setting)} {size}",
                    }
                    break


def speed(X, rows, y, recorded):
    """Of the model that `results` recorded with this setting, which is learned again."""
    words, size = recorded.rsplit(" ", 1)
    setting = next(each for family in FAMILIES.values() for each in family if _spelled(each) == words)
    cells = setting.cells(X := X.to_numpy(float))
    return setting.firmware(setting.fit(cells(X), y, int(size))).speed(cells(rows.to_numpy(float)))


def _spelled(setting):
    return " ".join(map(str, vars(setting).values()))


def _line(setting, X, y):
    """Bytes as fixed + each * size, from two sizes."""
    sizes = (2, 4) if isinstance(setting, Network) else (4, max(24, 200 // setting.n_trees))
    small, large = (setting.firmware(setting.fit(setting.cells(X)(X), y, n)).flash_bytes() for n in sizes)
    each = (large - small) / (sizes[1] - sizes[0])
    return small - each * sizes[0], each


def _filled(setting, X, y, size, budget, each):
    """The size, the bytes and the model of the largest that was found to fit, if any."""
    fitting, seen = [], set()
    while size >= setting.least and size not in seen and (len(seen) < TRIES or not fitting):
        seen.add(size)
        model = setting.fit(X, y, size)
        flash = setting.firmware(model).flash_bytes()
        if flash <= budget:
            if flash >= FILLED * budget or any(flash == other for _, other, _ in fitting):
                return size, flash, model
            fitting.append((size, flash, model))
        size += int((budget - flash) // each)
    return max(fitting, key=lambda found: found[0], default=None)
