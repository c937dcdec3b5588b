"""The scikit-learn estimators.

base        `fit`: check, split, encode, and call a protocol
classifier  classes, their weights and probabilities
regressor   numbers
inputs      X, y, weights, groups and times as one checked `Dataset`
validation  which rows are held back
target      a number's scale, link, range and total
outliers    a number's codes and typing errors
conformal   the calibration of prediction intervals
importance  `feature_importances_`
storage     saving, loading and exporting
"""
