"""A study's tables, notes and plots."""

from pdd_nn.reports.study.writing import write_study_reports

__all__ = ["write_study_reports"]
