import os
from importlib.util import find_spec

import pytest

from sgmpi.parallel import startup

# The tests that solve in this process run as the command line would: one BLAS thread, and no
# search for networks. Child processes start from the environment as it was before.
os.environ.setdefault("OMPI_ALLOW_RUN_AS_ROOT", "1")
os.environ.setdefault("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1")
import launching

startup.prepare_process()


def pytest_configure(config):
    config.addinivalue_line("markers", "mpi: starts a real mpiexec")
    config.addinivalue_line("markers", "petsc: needs petsc4py")


def pytest_runtest_setup(item):
    available = {"mpi": launching.MPIEXEC, "petsc": find_spec("petsc4py")}
    for name, present in available.items():
        if item.get_closest_marker(name) and not present:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
