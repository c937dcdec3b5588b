"""A study's reports.

- `writing`: `write_study_reports`, which puts the rest together and writes the files.
- `tables`: the tables and their captions.
- `notes`: what the tables do not show, such as failed runs.
- `plots`: fronts, convergence and run time.
"""

from pdd_nn.reports.study.writing import write_study_reports

__all__ = ["write_study_reports"]
