"""Held-out rows: setting them aside before training, and scoring on them once after it.

holdout                 which rows are for the test
scoring                 `assess`, for an estimator of either task
assessment              what the two tasks share
classification          errors, recalls and AUC, beside logistic regression
regression              RMSE and R², beside ridge regression
intervals               confidence intervals for a test error
permutation_importance  how much each column matters
"""

from pdd_nn.evaluation.assessment import Assessment, Score
from pdd_nn.evaluation.classification import ClassAssessment
from pdd_nn.evaluation.holdout import Split
from pdd_nn.evaluation.regression import ValueAssessment
from pdd_nn.evaluation.scoring import assess, baselines

__all__ = ["Assessment", "ClassAssessment", "Score", "Split", "ValueAssessment", "assess", "baselines"]
