from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from click.testing import CliRunner
from distributed import LocalCluster

import kershaw
from kershaw.cli import main
from kershaw.errors import FileError, StorageWarning
from kershaw.solver.closures import closures
from support import close, slab


class Counting(ThreadPoolExecutor):
    submitted = 0

    def submit(self, *arguments):
        self.submitted += 1
        return super().submit(*arguments)


def serial(problem="plane-source", models="K1-K2", reference="P9", **options):
    with Counting(1) as executor:
        return kershaw.study(
            problem, models, reference, executor=executor, **{"cells": 60, **options}
        ), executor.submitted


def test_errors_are_norms_of_the_difference_in_density():
    (row,) = serial(models="K2", reference="exact")[0].rows
    s = kershaw.solve("plane-source", "K2", cells=60)
    error = abs(s.density - kershaw.plane_source_exact(s.z, mass=2))
    close([row.l1, row.linf], [0.04 * error.sum(), error.max()], 1e-14)


def test_ranges_of_models_are_expanded_once_each():
    names = [x.name for x in closures("k1-K2, K2-monreal,P3-4,K2,M1-M2-fermi-dirac")]
    assert [x.name for x in closures("HK1-hk2,HP2-3")] == ["HK1", "HK2", "HP2", "HP3"]
    assert names == ["K1", "K2", "K2-monreal", "P3", "P4", "M1-fermi-dirac", "M2-fermi-dirac"]


def test_finished_runs_are_reused_but_never_those_of_other_settings(tmp_path):
    first, count = serial(output=tmp_path)
    assert count == 3
    assert {x.name for x in tmp_path.glob("*.*")} == {
        "errors.csv",
        "profiles.csv",
        "profiles.png",
        "error_vs_moments.png",
        "error_vs_time.png",
    }
    next(tmp_path.glob("runs/K1-*")).write_bytes(b"damaged")
    again, count = serial(models="K1-K3", output=tmp_path)
    assert count == 2
    assert again.rows[1] == first.rows[1]
    assert serial(output=tmp_path, cfl=0.8)[1] == 3
    assert (
        serial(kershaw.read_problem("plane-source").replace(final_time=0.5), output=tmp_path)[1]
        == 3
    )


def test_runs_with_callables_are_not_reused(tmp_path):
    for psi in (lambda z: z), (lambda z: 2 * z):
        assert serial(slab(initial=psi), "K1", "K2", output=tmp_path)[1] == 2


def test_a_run_that_cannot_be_kept_gives_a_storage_warning(tmp_path, monkeypatch):
    def full_disk(_solution, _path):
        raise FileError("the disk is full")

    monkeypatch.setattr(kershaw.Solution, "save", full_disk)
    with pytest.warns(StorageWarning, match="K1 is not kept: the disk is full") as caught:
        study, _ = serial(models="K1", reference="exact", output=tmp_path)
    assert caught[0].filename == __file__
    assert list(study.solutions) == ["K1"]


def test_a_failed_run_is_reported_and_the_others_are_kept(tmp_path):
    words = "study plane-source --models K1,M1-fermi-dirac --reference P3 --cells 40 --output"
    result = CliRunner().invoke(main, [*words.split(), str(tmp_path)])
    assert result.exit_code == 1
    assert "M1-fermi-dirac  failed" in result.stdout
    assert len(list(tmp_path.glob("runs/*.nc"))) == 2
    assert "cannot represent" in (tmp_path / "errors.csv").read_text()


def test_worker_processes_take_callables_and_custom_closures():
    problem = slab(sigma_s=1, initial=lambda z: z, cells=20)
    result = kershaw.study(problem, [kershaw.custom_closure(2, zeta=0.5)], "K2", workers=1)
    assert result.rows[0].linf < 1e-12


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # Dask's, on a machine without a network
def test_a_dask_cluster_gives_the_numbers_of_a_serial_study(tmp_path):
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with LocalCluster(**options, dashboard_address=None) as cluster:
        words = f"study plane-source --models K1-K2 --reference P9 --cells 60 --output {tmp_path}"
        result = CliRunner().invoke(
            main, [*words.split(), "--scheduler", cluster.scheduler_address]
        )
        with cluster.get_client() as client:
            grids = kershaw.study(
                "plane-source", "K1-K2", "P9", cells=[15, 30, 60], executor=client
            )
    changes = [row.l1_change for row in serial(cells=[15, 30, 60])[0].rows]
    np.testing.assert_array_equal([row.l1_change for row in grids.rows], changes)
    assert result.exit_code == 0
    table = np.loadtxt(tmp_path / "errors.csv", delimiter=",", skiprows=1, usecols=(2, 3))
    assert table.tolist() == [[row.l1, row.linf] for row in serial()[0].rows]
