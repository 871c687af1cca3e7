import os
from pathlib import Path

import pytest
from launching import UNTUNED, sgmpi, wait_until

from sgmpi import load_result

LOOK = """
import os
from sgmpi.parallel import startup
startup.prepare_process()
assert startup.world().allreduce(1) == 1
print(os.listdir(os.environ["TMPDIR"]), [name for name in os.environ if "session_dirs" in name])
"""


@pytest.mark.parametrize("transports", [{}, UNTUNED], ids=["tuned", "untuned"])
def test_a_single_process_has_no_session_folder_that_another_could_remove(transports, tmp_path):
    (folder := tmp_path / "temporary").mkdir()
    env = transports | {"TMPDIR": str(folder), "OMPI_MCA_orte_create_session_dirs": None}
    assert sgmpi(program=("-c", LOOK), env=env).stdout.strip() == "[] []"


def test_a_script_has_a_session_folder_of_its_own(tmp_path):
    (folder := tmp_path / "temporary").mkdir()
    unset = ["OMPI_MCA_orte_create_session_dirs", "OMPI_MCA_ess_singleton_isolated"]
    env = dict.fromkeys(unset) | {"TMPDIR": str(folder)}
    look = LOOK.replace("startup.prepare_process()", "")
    assert f".{os.getuid()}'" not in sgmpi(program=("-c", look), env=env).stdout  # ompi.HOST.UID
    wait_until(lambda: not list(folder.glob("ompi.*")), seconds=20)


PLATE = """
geometry.name = "square"
problem = {equation = "elasticity", young = 1.0, poisson = 0.3, plane = "stress", source = [0, -1]}
boundary = [{where = "x < 1e-9"}]
functional = [{name = "shear", type = "point", at = [0.5, 0.5], quantity = "stress_xy"}]
scheme = {goal = "shear", relative_tolerance = 1e-2}
"""
RUN = """
import sys
from sgmpi.cli.main import main
assert main(["run", "plate.toml"]) == 0
print(sys.modules["mpi4py.MPI"].Is_initialized(), {"scipy.linalg", "petsc4py"} & set(sys.modules))
"""


@pytest.mark.mpi
@pytest.mark.petsc
def test_a_lone_run_by_our_own_factor_starts_no_mpi_but_records_its_version():
    Path("plate.toml").write_text(PLATE)
    assert sgmpi(program=("-c", RUN)).stdout.splitlines()[-1] == "False set()"
    assert "mpi" in load_result("plate.h5").info["versions"]
