"""Training tiny networks on tables: the estimators, their search and their choice of network."""

from pdd_nn.models.network import Layer, Network
from pdd_nn.training.estimator import SparseNetClassifier
from pdd_nn.training.job import Progress
from pdd_nn.training.storage import export_model, load_model, save_model

__all__ = ["Layer", "Network", "Progress", "SparseNetClassifier", "export_model", "load_model", "save_model"]
