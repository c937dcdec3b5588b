"""A trained front with all that it needs to predict."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from pdd_nn.arrays import Array
from pdd_nn.data import Encoder
from pdd_nn.data.schema import Schema
from pdd_nn.errors import InputError, PddWarning, whole_number
from pdd_nn.models.conformal import Calibration
from pdd_nn.models.network import Network
from pdd_nn.models.response import Response

if TYPE_CHECKING:
    from torch import nn

_NEAR_ZERO = 0.1  # tuned: of the target's range


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """A trained front with all that it needs to predict, without torch or scikit-learn.

    An estimator's `to_model` returns one. It cannot be changed: its methods return copies.

    Attributes:
        encoder: The way from columns to the networks' inputs.
        networks: The networks, from the smallest.
        front: A row of figures for each network, as in an estimator's `front_`.
        chosen: The position of the network that predicts.
        classes: A classifier's labels.
        response: A regressor's way from an output to a value.
        target_range: The least and the largest value that a regressor was given.
        calibrations: For each network of a regressor, what its prediction intervals need.
        importances: Feature importances, of shape (networks, columns). A model that was saved in format 1 or
            2 lacks these, `target_range` and `calibrations`.
        threshold: Of two classes, the second is predicted when its probability is at least this.
        named_columns: False if it was fitted on an array.
        schema: What new rows are checked and parsed against.
        parameters: The estimator's parameters.
        search: Facts of the search that found it, under the estimator's names for them.

    Examples:
        >>> from sklearn.datasets import load_iris
        >>> from pdd_nn import SparseNetClassifier
        >>> X, y = load_iris(return_X_y=True, as_frame=True)
        >>> model = SparseNetClassifier(hidden=(), max_evals=20, random_state=0).fit(X, y).to_model()
        >>> model.predict(X[model.used.columns][:3]).tolist()
        [0, 0, 0]
    """

    encoder: Encoder
    networks: tuple[Network, ...]
    front: pd.DataFrame
    chosen: int
    classes: Array | None = None
    response: Response | None = None
    target_range: tuple[float, float] | None = None
    calibrations: tuple[Calibration, ...] = ()
    importances: Array | None = None
    threshold: float | None = None
    named_columns: bool = True
    schema: Schema = field(default_factory=Schema)
    parameters: Mapping[str, Any] = field(default_factory=dict)
    search: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if (self.classes is None) == (self.response is None):
            raise ValueError("a model has either classes or a response")
        if self.threshold is None:
            return
        if len(self.labels) != 2:
            has = "predicts a number" if self.classes is None else f"has {len(self.classes)}"
            raise InputError(f"a threshold needs two classes, and this model {has}")
        if not (isinstance(self.threshold, Real) and 0 < self.threshold < 1):
            raise InputError(f"the threshold must lie between 0 and 1, not {self.threshold!r}")

    @property
    def labels(self) -> list[Any]:
        """`classes` as plain values. A regressor has none."""
        return [] if self.classes is None else self.classes.tolist()

    @property
    def least_logit(self) -> float | None:
        """`threshold` as the log-odds of the second class."""
        return None if self.threshold is None else math.log(self.threshold / (1 - self.threshold))

    @property
    def network(self) -> Network:
        """The network that predicts."""
        return self.networks[self.chosen]

    @property
    def used(self) -> Encoder:
        """The encoder of just those inputs that the chosen network reads."""
        return self.encoder.restrict(self.network.inputs)

    def select(self, max_weights: int) -> Self:
        """Return a copy that predicts with the best network of at most `max_weights`, biases included."""
        sizes = self.front.n_weights.to_numpy()
        fitting = np.flatnonzero(sizes <= whole_number("max_weights", max_weights, 0))
        if not len(fitting):
            raise InputError(f"no network has at most {max_weights} weights; the smallest has {sizes.min()}")
        return replace(self, chosen=int(fitting[-1]))

    def with_threshold(self, threshold: float | None) -> Self:
        """Return a copy that predicts the second of two classes from a probability of `threshold` on."""
        return replace(self, threshold=threshold)

    def predict(self, rows: Any) -> Array:
        """Return labels, or a regressor's values. `rows` is a data frame with at least the `used` columns."""
        answers = self.answers(self.encoded(rows))
        if self.classes is not None:
            return self.classes[answers]
        if caution := self.capping(answers):
            warnings.warn(caution, PddWarning, stacklevel=3)
        return answers

    def capping(self, predictions: Array) -> str | None:
        """What to say if the cap has changed any of a regressor's predictions."""
        response = self.response
        if response is None or response.low == response.high:
            return None
        ends = response.limits[response.offset is not None :]
        if self.target_range is not None:  # at or near the values, an end is the target's nature, as zero is
            margin = _NEAR_ZERO * (self.target_range[1] - self.target_range[0])
            ends = tuple(end for end in ends if np.abs(np.subtract(self.target_range, end)).min() > margin)
        counts = {end: np.isclose(predictions, end, rtol=1e-14, atol=0).sum() for end in ends}
        if not (reached := [f"{end:.6g}" for end, count in counts.items() if count]):
            return None
        return (
            f"{sum(counts.values()):,} of {len(predictions):,} predictions are capped at "
            f"{' or '.join(reached)}, far from the values of training. Check these rows. To allow more, "
            "train with the range of true values: outliers=(low, high), or --outliers LOW,HIGH."
        )

    @property
    def calibration(self) -> Calibration:
        """The chosen network's."""
        if self.response is None:
            raise InputError("this model predicts classes, so it has probabilities and no intervals")
        if self.calibrations:
            return self.calibrations[self.chosen]
        if self.target_range is None:
            raise InputError(
                "this model has no prediction intervals, since it was saved in format 1 or 2: train it again"
            )
        raise InputError("this model has no prediction intervals, since it had too few rows to hold any back")

    @property
    def interval_inputs(self) -> Array:
        """The inputs that intervals read. The noise may depend on one that the prediction does not."""
        return np.union1d(self.network.inputs, self.calibration.inputs).astype(int)

    def predict_interval(self, rows: Any, coverage: float) -> Array:
        """Return, for each of the `rows`, two ends that hold the true value with probability `coverage`."""
        encoded = self.encoded(rows, self.interval_inputs)
        if caution := self.capping(self.answers(encoded)):
            warnings.warn(caution, PddWarning, stacklevel=3)
        return self.intervals(encoded, coverage)

    def intervals(self, encoded: Array, coverage: float) -> Array:
        """`predict_interval` for rows of all the encoder's inputs."""
        calibration, outputs = self.calibration, self.network.outputs(encoded)
        assert self.response is not None
        predictions = self.response.values(outputs[:, 0])
        terms = np.column_stack([outputs, encoded[:, calibration.inputs]])
        low, high = self.response.limits
        return calibration.bounds(predictions, terms, coverage).clip(low, predictions.max(initial=high))

    def answers(self, encoded: Array) -> Array:
        """For rows of all the encoder's inputs: positions in `classes`, or a regressor's values."""
        if self.response is not None:
            return self.response.values(self.network.outputs(encoded)[:, 0])
        if self.threshold is None:
            return self.network.predict(encoded)
        return (self.network.probabilities(encoded)[:, 1] >= self.threshold).astype(np.intp)

    def probabilities(self, rows: Any) -> Array:
        """Return the probabilities of `rows`, with a column for each class."""
        if self.classes is None:
            raise InputError("this model predicts a number, so it has no probabilities")
        return self.network.probabilities(self.encoded(rows))

    def to_module(self) -> "nn.Module":
        """The chosen network as a torch module from rows, with all the columns, to logits or to values.

        It scales and imputes missing values itself. A tensor cannot hold categories or dates, so if the
        table had any, the module takes `encoded(rows)` instead.
        """
        from pdd_nn.models.export.torch import to_module  # only this needs torch

        return to_module(self.network, self.encoder, self.schema, self.response)

    def encoded(self, rows: Any, inputs: Array | None = None) -> Array:
        """All of the encoder's inputs, with zeros for all but `inputs`: by default, the chosen network's."""
        inputs = self.network.inputs if inputs is None else inputs
        used = self.encoder.restrict(inputs)
        return self.widened(used.transform(self.schema.apply(rows, used)), inputs)

    def widened(self, x: Array, inputs: Array) -> Array:
        """Rows of these of the encoder's inputs, with zeros for the others."""
        encoded = np.zeros((len(x), len(self.encoder.inputs)), dtype=np.float32)
        encoded[:, inputs] = x
        return encoded
