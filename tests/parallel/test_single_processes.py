import os

import pytest
from launching import UNTUNED, sgmpi, wait_until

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
