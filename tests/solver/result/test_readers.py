"""Other readers of NetCDF take our files, even those that know only the classic types."""

import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

import kershaw
from kershaw.solver.result import storage
from support import compiler, slab

NAME = "Wolke µ 雲"
READER = """
program reader
  use netcdf
  implicit none
  integer :: file, variable, version
  character(len=80) :: title, units
  double precision :: density(8)
  call check(nf90_open("run.nc", nf90_nowrite, file))
  call check(nf90_get_att(file, nf90_global, "title", title))
  call check(nf90_get_att(file, nf90_global, "format_version", version))
  call check(nf90_inq_varid(file, "density", variable))
  call check(nf90_get_att(file, variable, "units", units))
  call check(nf90_get_var(file, variable, density))
  print "(a, /, a, /, i0, /, es25.17)", trim(title), trim(units), version, density(1)
contains
  subroutine check(status)
    integer, intent(in) :: status
    if (status /= nf90_noerr) error stop trim(nf90_strerror(status))
  end subroutine
end program
"""


@pytest.fixture
def saved(tmp_path, monkeypatch):
    """A solution in run.nc, with half moments, snapshots, a beam and a name that is not ASCII."""
    monkeypatch.chdir(tmp_path)
    problem = slab(0.5, sigma_s=1, left="beam", name=NAME)
    solution = kershaw.solve(problem, "HK2", cells=8, snapshots=2)
    solution.save("run.nc")
    return solution


def test_a_file_has_neither_strings_of_variable_length_nor_long_integers(saved):
    with h5py.File("run.nc") as file:
        types = [variable.dtype for variable in file.values()]
        for owner in file, *file.values():
            names = set(owner.attrs) - {"DIMENSION_LIST", "REFERENCE_LIST"}  # HDF5's own
            types += [owner.attrs.get_id(name).dtype for name in names]
    assert {x.kind for x in types} == {"f", "i", "S"}
    assert {x.itemsize for x in types if x.kind == "i"} == {4}
    assert xarray.load_dataset("run.nc").identical(saved.to_xarray())


@pytest.mark.parametrize("text", ["", "1", "µ", NAME * 10_000], ids=len)
def test_text_of_any_length_reads_back(tmp_path, text):
    dataset = storage._in_classic_types(xarray.Dataset(attrs={"text": text}))
    dataset.to_netcdf(tmp_path / "text.nc", engine="h5netcdf")
    assert xarray.load_dataset(tmp_path / "text.nc").text == text


def test_a_classic_copy_is_made_and_loads(saved):
    subprocess.run([compiler("nccopy"), "-k", "classic", "run.nc", "classic.nc"], check=True)
    loaded = kershaw.load("classic.nc")
    assert loaded.to_xarray().identical(saved.to_xarray())
    whole = Path("classic.nc").read_bytes()
    for length in 4, 40, len(whole) // 2, len(whole) - 8:
        Path("cut.nc").write_bytes(whole[:length])
        with pytest.raises(kershaw.FileError, match="cannot read"):
            kershaw.load("cut.nc")


def test_fortran_reads_text_and_numbers(saved):
    Path("reader.f90").write_text(READER)
    flags = subprocess.check_output([compiler("nf-config"), "--fflags", "--flibs"], text=True)
    subprocess.run([compiler("gfortran"), "reader.f90", *flags.split(), "-o", "reader"], check=True)
    *lines, density = subprocess.check_output(["./reader"], encoding="utf-8").splitlines()
    assert lines == [f"{NAME}: HK2", "1", "4"]
    assert np.float64(density) == saved.density[0]
