"""Training tiny networks on tables: the estimators, their search and their choice of network."""

from pdd_nn.models.network import Layer, Network
from pdd_nn.training.classifier import SparseNetClassifier
from pdd_nn.training.regressor import SparseNetRegressor
from pdd_nn.training.settings import Progress
from pdd_nn.training.storage import export_model, load_model, save_model

__all__ = [
    "Layer",
    "Network",
    "Progress",
    "SparseNetClassifier",
    "SparseNetRegressor",
    "export_model",
    "load_model",
    "save_model",
]
