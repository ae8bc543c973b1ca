"""Comparing models on one problem."""

from kershaw.studies.running import Study, study
from kershaw.studies.table import Row

__all__ = ["Row", "Study", "study"]
