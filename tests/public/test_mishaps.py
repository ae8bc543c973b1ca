"""What goes wrong around a run loses nothing, and ends in no traceback."""

import os
import signal
import stat
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

import kershaw
from kershaw import files, processes
from kershaw.cli import main
from kershaw.solver.result import storage
from kershaw.studies import running
from support import slab, started


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def command(words):
    return CliRunner().invoke(main, words.split(), catch_exceptions=False)


def wait_until(condition):
    for _ in range(6000):
        if found := condition():
            return found
        time.sleep(0.02)
    pytest.fail("it never happened")


def test_a_tilde_that_names_no_user_is_a_letter():
    assert command("run plane-source -o ~a.csv -o ~a.nc").exit_code == 0
    assert kershaw.load("~a.nc").finished
    assert Path("~a.csv").exists()
    assert kershaw.export("K1", "c", "~b").parent.name == "~b"


@pytest.mark.parametrize(
    "words", ["run plane-source -o a.nc", "run a.nc", "run --resume a.nc", "export K1 -o a.nc"]
)
def test_a_loop_of_links_is_bad_input(words):
    Path("a.nc").symlink_to("a.nc")
    assert command(words).exit_code == 2
    assert Path("a.nc").is_symlink()


def test_axes_may_be_in_a_subfigure():
    figure, s = Figure(), kershaw.solve("plane-source", snapshots=3)
    left, right = (x.subplots() for x in figure.subfigures(1, 2))
    assert s.plot("a.png", left) is s.plot_history("b.png", right) is figure
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


def test_a_private_file_stays_private_and_its_folder_is_synced(monkeypatch):
    Path("a.csv").touch(0o640)
    synced = []
    monkeypatch.setattr(os, "fsync", lambda x: synced.append(stat.S_ISDIR(os.fstat(x).st_mode)))
    with files.replacing("a.csv") as temporary:
        assert stat.S_IMODE(temporary.stat().st_mode) == 0o600
    assert stat.S_IMODE(Path("a.csv").stat().st_mode) == 0o640
    assert synced == [False, True]


def test_a_checkpoint_or_an_output_that_fails_does_not_stop_the_others(monkeypatch):
    def write(result, path, real=storage.write):
        if "full" in path:
            raise kershaw.FileError(f"cannot write {path}: No space left on device")
        real(result, path)

    monkeypatch.setattr(storage, "write", write)
    result = command("run source-beam --checkpoint full.nc --checkpoint-seconds 0 -o a.nc")
    assert (result.exit_code, result.stderr.count("checkpoint is not kept")) == (0, 1)
    assert kershaw.load("a.nc").finished
    assert command("run source-beam -o full.csv -o b.csv").exit_code == 2
    assert Path("b.csv").exists()


def test_the_command_line_extends_a_run_and_starts_from_one():
    assert command("run plane-source --final-time 0.2 -o a.nc").exit_code == 0
    assert command("run --resume a.nc --final-time 0.5 -o b.nc").exit_code == 0
    assert command("run --resume a.nc --final-time 0.3 -o b.csv").exit_code == 0
    assert command("run plane-source --initial a.nc --final-time 0.3 -o c.nc").exit_code == 0
    a, b, c = (kershaw.load(f"{name}.nc") for name in "abc")
    assert (a.time, b.time, c.time) == (0.2, 0.5, 0.3)
    np.testing.assert_allclose(b.density, c.density, atol=1e-9)


def test_a_custom_name_takes_the_place_of_nothing():
    named = [kershaw.custom_closure(2, zeta=0.4, name=name) for name in ("z", "k2", "K2", "P2")]
    with ThreadPoolExecutor() as pool:
        study = kershaw.study("plane-source", named[:1], "P3", output="s", executor=pool)
    assert Path("s/profiles.csv").read_text().startswith("z,P3,z (model)\n")
    assert np.array_equal(np.loadtxt("s/profiles.csv", delimiter=",", skiprows=1)[:, 0], study.z)
    for custom in named[1:]:
        text = (path := kershaw.export(custom.name)).read_text()
        with pytest.raises(kershaw.FileError, match="rename yours"):
            kershaw.export(custom)
        assert path.read_text() == text
    assert kershaw.export(named[0]) == kershaw.export(named[0])


def test_sigterm_saves_as_ctrl_c_does():
    words = "run plane-source --model M2 --cells 3000 --checkpoint c.nc --checkpoint-seconds 0"
    with started(words) as run:
        wait_until(Path("c.nc").exists)
        run.terminate()
        assert b"kershaw run --resume c.nc" in run.communicate()[1]
    assert 0 < kershaw.load("c.nc").time < 1


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_that_a_library_swallows_still_stops_the_run(monkeypatch, stop):
    def write(*_arguments):
        with suppress(KeyboardInterrupt):
            signal.raise_signal(stop)

    monkeypatch.setattr(storage, "write", write)
    with pytest.raises(kershaw.Interrupted):
        kershaw.solve("plane-source", checkpoint="c.nc", checkpoint_seconds=0)
    assert kershaw.solve("plane-source").finished


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_study_leaves_no_worker_and_no_noise(stop):
    words = "study plane-source --models M8 --cells 90000 --workers 2 --quiet"
    with started(words, env={**os.environ, "PATH": ""}) as study:
        wait_until(lambda: len(psutil.Process(study.pid).children()) == 2)
        workers = psutil.Process(study.pid).children()
        study.send_signal(stop)
        try:
            said = study.communicate(timeout=120)[1]  # it ends when no worker holds the pipe open
        finally:
            for worker in workers:  # as orphans, they are out of conftest's reach
                with suppress(psutil.NoSuchProcess):
                    worker.kill()
    assert said.count(b"\n") == said.count(b"Interrupted") == (stop != signal.SIGKILL)


def test_a_dead_worker_fails_its_own_run_alone():
    parent = os.getpid()

    def psi(z):
        if os.getpid() != parent and not Path("died").exists():
            Path("died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        print("a callable may print")
        return z

    study = kershaw.study(slab(initial=psi, cells=9), "K1,K2", "K3", workers=1)
    assert study.failures == {"K3": "its worker process was killed by signal 9"}
    assert list(study.solutions) == ["K1", "K2"]


def test_a_lost_executor_fails_the_runs_that_are_left():
    class Lost(ThreadPoolExecutor):
        def submit(self, function, model, *rest):
            if model.name == "K1":
                raise RuntimeError("the scheduler is gone")
            if model.name == "K3":
                return super().submit(function, model, *rest)
            (future := Future()).cancel()
            future.set_running_or_notify_cancel()
            return future

    with Lost() as pool:
        study = kershaw.study("plane-source", "K1,K2", "K3", executor=pool)
    assert "gone" in study.failures["K1"]
    assert "lost" in study.failures["K2"]
    assert list(study.solutions) == ["K3"]


def test_a_worker_of_another_release_gives_no_numbers(monkeypatch):
    monkeypatch.setattr(running, "VERSION", "0.0.1")
    study = kershaw.study("plane-source", "K1", "exact", workers=1)
    assert "the study has release 0.0.1" in study.failures["K1"]


def test_a_study_shows_the_warnings_of_new_and_of_kept_runs():
    for _ in range(2):
        with ThreadPoolExecutor() as pool, pytest.warns(kershaw.KershawWarning, match="K1, P3: "):
            study = kershaw.study("source-beam", "K1", "P3", cells=20, output="s", executor=pool)
        assert "mean free paths" in study.rows[0].warnings
        assert "Warning for K1, P3: cells" in str(study)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # of a fork among threads
@pytest.mark.filterwarnings("ignore:os.fork:RuntimeWarning")  # JAX's, if an earlier test loaded it
def test_a_child_that_is_forked_while_the_libraries_load_can_save():
    s, held = kershaw.solve("plane-source"), threading.Event()

    def load_slowly():
        with storage._LOCK:
            held.set()
            time.sleep(0.2)

    threading.Thread(target=load_slowly).start()
    held.wait()
    if (child := os.fork()) == 0:
        try:
            s.save("a.nc")
            os._exit(0)
        finally:
            os._exit(1)  # or the child would go on to run the other tests
    assert os.waitpid(child, 0)[1] == 0


def test_the_cores_are_those_of_the_containers_quota(monkeypatch):
    monkeypatch.setattr("loky.backend.context._cpu_count_cgroup", lambda _count: 1)
    assert processes.usable_cores() == 1
