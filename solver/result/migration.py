"""Datasets of earlier format versions, as those of the next. docs/results.md gives the formats."""

import json
import math
from dataclasses import asdict
from typing import TYPE_CHECKING

from kershaw import errors
from kershaw.solver.mesh.grid import Grid
from kershaw.solver.moments.space import FULL
from kershaw.solver.problem.settings import DEFAULT_ACCURACY
from kershaw.solver.result.clock import Clock
from kershaw.solver.result.uncollided import Uncollided

if TYPE_CHECKING:
    import xarray

# The fingerprint of a custom closure whose expression a file does not know.
UNKNOWN_EXPRESSION = "unknown expression"

# Release 0.2 stored its warnings as text alone. These are the words with which each class began.
_FIRST_WORDS = {
    "cells": errors.ResolutionWarning,
    "states": errors.RealizabilityWarning,
    "the state": errors.ConvergenceWarning,
    "the initial": errors.DataWarning,
    "layer": errors.DataWarning,
}


def migrated(dataset: "xarray.Dataset") -> "xarray.Dataset":
    """A dataset of any version that this release reads, with all that the latest has."""
    if dataset.attrs["format_version"] == 1:
        dataset = _from_version_1(dataset)
    if dataset.attrs["format_version"] <= 2:
        dataset = _from_version_2(dataset)
    if "warning_classes" not in dataset.attrs:
        texts = json.loads(dataset.attrs["progress"])["warnings"]
        dataset = dataset.assign_attrs(warning_classes=json.dumps(list(map(_class_of, texts))))
    if dataset.attrs["format_version"] <= 3:
        dataset = _from_version_3(dataset)
    return dataset


def _from_version_1(dataset: "xarray.Dataset") -> "xarray.Dataset":
    """Version 1 holds means on equal cells, of the full range of μ, with the beams among them."""
    problem, closure, settings, progress = (
        json.loads(dataset.attrs[name]) for name in ("problem", "closure", "settings", "progress")
    )
    layers = problem["layers"]
    grid = Grid(low=layers[0]["z"][0], high=layers[-1]["z"][1], cells=settings["cells"])
    end = math.inf if problem["final_time"] == "steady" else problem["final_time"]
    clock = Clock.of(settings["cfl"] * grid.dz / settings["scheme_order"], end)
    records = {
        "closure": {**closure, "realizable": closure["basis"] != "legendre", "intervals": FULL},
        "settings": {**settings, "exact_beams": False},
        "progress": {**progress, "degree": 0, "clock": clock, "warnings": []},
        "beams": vars(Uncollided()),
    }
    texts = {name: json.dumps(record, default=asdict) for name, record in records.items()}
    dataset = dataset.assign(edges=("edge", grid.edges), places=("edge", grid.edges))
    return dataset.assign_attrs(texts)


def _from_version_2(dataset: "xarray.Dataset") -> "xarray.Dataset":
    """Version 2 knows a custom closure by a digest of code that only its own release writes."""
    closure = json.loads(dataset.attrs["closure"])
    if closure["fingerprint"] != closure["name"]:
        closure["fingerprint"] = UNKNOWN_EXPRESSION
    return dataset.assign_attrs(closure=json.dumps(closure))


def _from_version_3(dataset: "xarray.Dataset") -> "xarray.Dataset":
    """Version 3 holds the solver's plan among the settings, and no mark on a trial of "auto"."""
    settings = json.loads(dataset.attrs["settings"])
    planned = ("refines", "refinement", "implicit", "exact_beams")
    plan = {name: settings.pop(name) for name in planned if name in settings}

    # That release took the tolerance of a step from the accuracy and the refinement.
    tolerance = settings.get("accuracy", DEFAULT_ACCURACY) * settings.pop("roughness", 1)
    if plan.get("refines"):
        tolerance *= (2 / plan["refinement"]) ** 2
    plan["step_tolerance"] = tolerance

    # A search that had ended left either an estimate or a warning that it had none.
    classes = json.loads(dataset.attrs["warning_classes"])
    has_estimate = not math.isnan(dataset.attrs.get("estimated_error", math.nan))
    has_verdict = has_estimate or "ModelWarning" in classes or "ConvergenceWarning" in classes
    plan["on_trial"] = settings.get("check") == "auto" and not has_verdict

    if settings.get("check") == "quick":
        settings["check"] = "full"
    settings |= {"own_scheme": True, "plan": plan}
    return dataset.assign_attrs(settings=json.dumps(settings), unjudged="[]")


def _class_of(warning: str) -> str:
    """The name of the class of a warning that release 0.2 gave."""
    classes = (kind for words, kind in _FIRST_WORDS.items() if warning.startswith(words))
    return next(classes, errors.KershawWarning).__name__
