"""The classifier, under its earlier name."""

from pdd_nn.training.classifier import SparseNetClassifier as SparseNetClassifier
