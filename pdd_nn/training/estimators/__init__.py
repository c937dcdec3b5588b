"""The scikit-learn estimators.

base        `fit`: check, split, encode, and call a protocol
classifier  classes, their weights and probabilities
regressor   numbers
inputs      X, y, weights, groups and times as one checked `Dataset`
target      a number's scale, link and outliers
storage     saving, loading and exporting
"""
