"""The tests end and leave no process, even when they fail, hang or run as a background job."""

import subprocess
import sys
from contextlib import suppress

import psutil

from support import ROOT

TESTS = """
import signal, subprocess

def sleeper():
    process = subprocess.Popen(["sleep", "60"])
    with open("pids", "a") as pids:
        print(process.pid, file=pids)
    return process

def test_ctrl_c():
    with sleeper() as process:
        process.send_signal(signal.SIGINT)
    assert process.returncode == -signal.SIGINT

def test_fails():
    assert not sleeper()

def test_hangs():
    with sleeper():
        signal.setitimer(signal.ITIMER_REAL, signal.getitimer(signal.ITIMER_REAL)[0] / 1e4)
        signal.pause()
"""


def test_a_background_job_hears_ctrl_c_and_outlives_its_processes(tmp_path):
    (tmp_path / "conftest.py").write_bytes((ROOT / "tests" / "conftest.py").read_bytes())
    (tmp_path / "test_all.py").write_text(TESTS)
    in_background = ["sh", "-c", '"$0" -m pytest -q & wait', sys.executable]
    report = subprocess.check_output(in_background, cwd=tmp_path, text=True, timeout=90)
    assert "2 failed, 1 passed" in report
    assert "Failed: the test did not end" in report
    for pid in (tmp_path / "pids").read_text().split():
        with suppress(psutil.NoSuchProcess):
            assert psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
