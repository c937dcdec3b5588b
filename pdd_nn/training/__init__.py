"""Training tiny networks on tables: the search, the estimator, saved models and export."""

from pdd_nn.training.estimator import SparseNetClassifier
from pdd_nn.training.export import export_model
from pdd_nn.training.job import Progress
from pdd_nn.training.network import Layer, Network
from pdd_nn.training.saved import load_model, save_model

__all__ = ["Layer", "Network", "Progress", "SparseNetClassifier", "export_model", "load_model", "save_model"]
