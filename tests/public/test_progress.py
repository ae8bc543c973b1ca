"""A progress bar is drawn on a terminal, and nowhere else."""

import io
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import kershaw


class Terminal(io.StringIO):
    def isatty(self):
        return True


def run(progress):
    return kershaw.solve("plane-source", "K1", cells=20, progress=progress)


def study(progress):
    with ThreadPoolExecutor(1) as pool:
        options = {"cells": 20, "executor": pool, "progress": progress}
        return kershaw.study("plane-source", "K1", "exact", **options).solutions["K1"]


@pytest.mark.parametrize("work", [run, study])
@pytest.mark.parametrize(
    ("stream", "progress", "drawn"),
    [(Terminal, True, True), (Terminal, False, False), (io.StringIO, True, False)],
)
def test_only_a_terminal_gets_a_bar(monkeypatch, work, stream, progress, drawn):
    monkeypatch.setattr(sys, "stderr", stream())
    work(progress)
    assert bool(sys.stderr.getvalue()) == drawn


@pytest.mark.parametrize("work", [run, study])
def test_standard_error_may_be_missing(monkeypatch, work):
    monkeypatch.setattr(sys, "stderr", None)
    assert work(progress=True).finished
