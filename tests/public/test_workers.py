"""Whatever a worker or an executor does, a study ends and says what became of each run."""

import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster

import kershaw
from kershaw.studies import executors, serving, workers
from support import slab

PATIENCE = 60  # seconds, after which a test fails and does not hang


@pytest.fixture
def at_start_up(tmp_path, monkeypatch):
    """A function that makes every new Python run some code first."""
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setenv("PYTHONUNBUFFERED", "1")
    return (tmp_path / "sitecustomize.py").write_text


def small_study(**options):
    return kershaw.study("plane-source", "K1,K2", "exact", cells=20, **options)


def test_python_may_print_and_read_at_start_up(at_start_up, capfd):
    at_start_up("import sys; print('Welcome to the cluster'); sys.stdin.read()")
    study = small_study(workers=1)
    alone = kershaw.solve("plane-source", "K2", cells=20)
    assert np.array_equal(study.solutions["K2"].moments, alone.moments)
    assert capfd.readouterr() == ("", "Welcome to the cluster\n")


def test_progress_bars_start_no_process():
    program = """
import multiprocessing, sys, kershaw, psutil
multiprocessing.set_start_method("forkserver")  # as from Python 3.14 on
sys.stderr.isatty = lambda: True
kershaw.solve("plane-source", "K1", cells=20, progress=True)
kershaw.study("plane-source", "K1", "exact", cells=20, workers=1, progress=True)
print(psutil.Process().children())
"""
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert ended.stdout == "[]\n"
    assert "step/s" in ended.stderr
    assert "run/s" in ended.stderr


def test_a_python_that_never_starts_is_waited_for_once(at_start_up, monkeypatch):
    at_start_up("import time; time.sleep(600)")
    monkeypatch.setattr(workers, "_START_SECONDS", 1)
    started, start = [], workers._serving_on
    monkeypatch.setattr(workers, "_serving_on", lambda x: started.append(start(x)) or started[-1])
    failures = small_study(workers=1).failures
    assert ["did not start within" in cause for cause in failures.values()] == [True, True]
    assert [process.returncode for process in started] == [-signal.SIGKILL]


def test_a_python_that_ends_at_start_up_fails_the_runs(at_start_up):
    at_start_up("import os; os._exit(7)")
    assert set(small_study().failures.values()) == {"its worker process ended with status 7"}


def test_a_frozen_worker_is_replaced_but_a_slow_one_is_waited_for(monkeypatch):
    monkeypatch.setattr(workers, "_SILENT_SECONDS", 3 * serving.HEARTBEAT_SECONDS)
    with workers.Workers(2) as pool:
        slow = pool.submit(time.sleep, 4 * serving.HEARTBEAT_SECONDS)
        frozen = pool.submit(signal.raise_signal, signal.SIGSTOP)
        assert "no sign of life" in str(frozen.exception(PATIENCE))
        assert pool.submit(abs, -1).result(PATIENCE) == 1
        assert slow.exception(PATIENCE) is None


def test_a_dead_worker_is_noticed_though_its_fork_holds_the_socket():
    def fork_and_die():
        if os.fork():
            os._exit(3)
        time.sleep(PATIENCE)

    with workers.Workers(1) as pool:
        assert "status 3" in str(pool.submit(fork_and_die).exception(PATIENCE / 2))


def test_long_messages_and_errors_that_cannot_be_pickled_arrive():
    def fail():
        raise ValueError("the cause", threading.Lock())

    data = bytes(range(256)) * 40_000
    with workers.Workers(1) as pool:
        assert pool.submit(bytes, data).result(PATIENCE) == data
        assert "the cause" in str(pool.submit(fail).exception(PATIENCE))


def test_workers_need_no_standard_streams():
    program = "from kershaw.studies.workers import Workers\nwith Workers(1) as pool:\n"
    program += "    assert pool.submit(print, 'unheard').result() is None"
    command = ["sh", "-c", '"$0" -c "$1" <&- >&- 2>&-', sys.executable, program]
    assert subprocess.run(command, timeout=PATIENCE).returncode == 0


def test_runs_that_a_shutdown_cancels_are_not_waited_for():
    class Cancelling(Executor):
        def submit(self, *_call):
            future = Future()
            threading.Timer(0.01, future.cancel).start()  # as shutdown(cancel_futures=True) does
            return future

    failures = small_study(executor=Cancelling()).failures
    assert failures == dict.fromkeys(["K1", "K2"], "its executor was lost or shut down")


@pytest.mark.parametrize("executor", [4, "dask", ThreadPoolExecutor])
def test_what_is_no_executor_is_refused(executor):
    with pytest.raises(kershaw.SettingsError, match="executor must be"):
        small_study(executor=executor)


class TestDaskClient:
    @pytest.fixture
    def cluster(self):
        """A cluster without workers. Those that it gets are threads, reached over the loopback."""
        options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1"}
        no_dashboard = {"dashboard_address": None, "worker_dashboard_address": None}
        with LocalCluster(n_workers=0, threads_per_worker=1, **options, **no_dashboard) as cluster:
            yield cluster

    def test_it_takes_callables_and_custom_closures_and_stays_open(self, cluster):
        cluster.scale(1)
        problem = slab(sigma_s=1, initial=lambda z: z, cells=20)
        with Client(cluster) as client:
            models = [kershaw.custom_closure(2, zeta=0.5)]
            study = kershaw.study(problem, models, "K2", executor=client)
            assert client.submit(abs, -1).result(PATIENCE) == 1
        assert np.array_equal(study.reference_density, kershaw.solve(problem, "K2").density)
        assert study.rows[0].linf < 1e-12

    def test_a_cluster_without_workers_is_not_waited_for_for_ever(self, cluster, monkeypatch):
        monkeypatch.setattr(executors, "CLUSTER_SECONDS", 2)
        with Client(cluster) as client:
            failures = small_study(executor=client).failures
        assert ["had no worker" in cause for cause in failures.values()] == [True, True]

    def test_a_client_that_closes_fails_the_runs_that_are_left(self, cluster):
        with Client(cluster) as client:
            closing = threading.Timer(0.3, client.close)
            closing.start()
            assert set(small_study(executor=client).failures) == {"K1", "K2"}
            closing.join()
            assert set(small_study(executor=client).failures) == {"K1", "K2"}
