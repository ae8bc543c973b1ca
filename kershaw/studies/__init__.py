"""Comparing models on one problem."""

from kershaw.studies.running import Row, Study, study

__all__ = ["Row", "Study", "study"]
