"""Which libraries are in use, what is wrong with them, and what to do about it."""

import json
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from sgmpi.parallel import signals, startup

# What `mpiexec --version` prints, by the family that it belongs to.
_LAUNCHER_MARKS = {"Open MPI": "Open ?(MPI|RTE)", "MPICH": "HYDRA|Intel"}
_REBUILD = "Reinstall sgmpi with a C compiler (GCC 7 or later, or Clang; CC chooses it)"


class Finding(NamedTuple):
    topic: str
    text: str
    remedy: str = ""
    broken: bool = False
    """Whether runs will fail. A remedy without this is advice."""


def examine() -> list[Finding]:
    python, mpi = _probe("python"), _probe("mpi")
    petsc = _probe("petsc") if find_spec("petsc4py") else {}
    pools = petsc.get("blas") or python.get("blas", [])
    return [*_python(python), *_mpi(mpi), *_petsc(petsc), *_blas(pools)]


def output_of(*command: str, timeout: float = 60) -> subprocess.CompletedProcess:
    """Run a program outside the job. One that hangs or cannot start gets the status 1."""
    try:
        return subprocess.run(
            command,
            env=startup.outside_the_job(),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            timeout=timeout,
        )
    except (subprocess.TimeoutExpired, OSError) as error:
        return subprocess.CompletedProcess(command, 1, "", str(error))


def _probe(name: str) -> dict[str, Any]:
    done = output_of(sys.executable, "-m", "sgmpi.cli.cluster.inspection", name)
    if lines := [line for line in done.stdout.splitlines() if line.startswith("{")]:
        return json.loads(lines[-1])
    words = " ".join(re.sub(r"[-*]{3,}", " ", done.stderr).split())[:300]
    return {"failure": f"it crashes on starting (status {done.returncode}): {words}"}


def _python(found: dict[str, Any]) -> Iterator[Finding]:
    if "failure" in found:
        remedy = "Reinstall NumPy, SciPy and h5py together, so that they fit one another."
        yield Finding("Python", found["failure"], remedy, broken=True)
        return
    yield Finding(
        "sgmpi", "{sgmpi} on Python {python}, NumPy {numpy}, SciPy {scipy}".format(**found)
    )
    yield Finding("HDF5", "{hdf5}, through h5py {h5py} (serial)".format(**found))
    yield _kernels(found["kernels"])
    if not signals.watchdog_library():
        text = "they wait for compiled code to return" + _build_failure("parallel/_watchdog")
        yield Finding("signals", text, f"{_REBUILD}, so that a signal stops a job at once.")


def _kernels(variant: str) -> Finding:
    if variant != "numpy":
        return Finding("kernels", variant)
    gain = "the compiled kernels are several times faster."
    if os.environ.get("SGMPI_KERNELS", "").lower() == "numpy":
        return Finding("kernels", variant, f"Unset SGMPI_KERNELS: {gain}")
    text = variant + _build_failure("iga/kernels/_kernels")
    return Finding("kernels", text, f"{_REBUILD}: {gain}")


def _build_failure(extension: str) -> str:
    """A clause with the first error in the record that setup.py leaves, if there is one."""
    record = Path(__file__).parents[2] / f"{extension}.failed"
    try:
        lines = record.read_text(encoding="utf-8").strip().splitlines()
    except OSError:
        return ""
    errors = [line for line in lines if re.search(r"error:|undefined|cannot find", line, re.I)]
    return f"; the build failed: {(errors or lines or [''])[0].strip()[:300]} (see {record})"


def _mpi(found: dict[str, Any]) -> Iterator[Finding]:
    if "failure" in found:
        remedy = "Load the MPI module that mpi4py was built for."
        yield Finding("MPI", found["failure"], remedy, broken=True)
    elif not found:
        remedy = "Load an MPI module, or `pip install mpich`."
        yield Finding("MPI", "none, so runs use one process", remedy)
    else:
        remedy = "It lacks MPI_THREAD_MULTIPLE, so rank 0 answers only between its own components."
        text = f"{found['name']} ({', '.join(found['files'])})"
        yield Finding("MPI", text, remedy * (not found["threaded"]))
        yield _launcher(found["name"])
        if found["srun"] and shutil.which("srun"):
            yield _srun(found["srun"])


def _srun(plugin: str) -> Finding:
    listed = output_of("srun", "--mpi=list", timeout=5)
    if listed.returncode or plugin in listed.stdout + listed.stderr:
        return Finding("srun", f"several ranks need --mpi={plugin}")
    return Finding("srun", f"it lacks --mpi={plugin}", "Launch several ranks with mpiexec.")


def _launcher(library: str) -> Finding:
    folders = [os.environ.get("PATH", ""), os.path.dirname(sys.executable)]
    path = shutil.which("mpiexec", path=os.pathsep.join(folders))
    if path is None:
        return Finding("mpiexec", "not on the PATH", "Load the MPI module, or launch with srun.")
    version = output_of(path, "--version").stdout
    kind = next((name for name, mark in _LAUNCHER_MARKS.items() if re.search(mark, version)), "")
    if kind and (kind == "Open MPI") != ("Open MPI" in library):
        remedy = (
            f"mpi4py uses {library}, so this launcher starts copies that each believe they are "
            "rank 0. Put the matching mpiexec first on the PATH, or `pip uninstall mpich`."
        )
        return Finding("mpiexec", f"{path} belongs to {kind}", remedy, broken=True)
    return Finding("mpiexec", path)


def _petsc(found: dict[str, Any]) -> Iterator[Finding]:
    if not found:
        remedy = "For PETSc, run `make setup`, load a module, or `pip install petsc4py`."
        yield Finding("PETSc", "not installed, so the embedded SciPy solver is used", remedy)
    elif "failure" in found:
        # Our own messages carry their remedy.
        crashed = found["failure"].startswith("it crashes")
        remedy = "Build mpi4py and petsc4py on the same MPI." if crashed else ""
        yield Finding("PETSc", found["failure"], remedy, broken=True)
    elif not found["error"] < 1e-9:
        remedy = "Unset PETSC_OPTIONS; if that does not help, try another BLAS."
        yield Finding(
            "PETSc", f"a test solve is wrong by {found['error']:.1e}", remedy, broken=True
        )
    else:
        text = "{version}, real, {index_bits}-bit indices, {factorization}; test solves agree"
        yield Finding("PETSc", text.format(**found))


def _blas(pools: list[dict[str, Any]]) -> Iterator[Finding]:
    names = dict.fromkeys(f"{pool['internal_api']} {pool['version']}" for pool in pools)
    remedy = "Install OpenBLAS: the reference BLAS is many times slower."
    yield Finding("BLAS", ", ".join(names) or "no tuned BLAS found", remedy * (not pools))
    settings = [
        f"{name}={os.environ[name]}"
        for name in startup.THREAD_VARIABLES
        if os.environ.get(name, "1") != "1"
    ]
    threads = max((pool["num_threads"] for pool in pools), default=1)
    if settings or threads > 1:
        remedy = "With a rank on every core, that is too many threads. Set the variable to 1."
        cause = ", ".join(settings) or "no variable limits them"
        yield Finding("threads", f"{threads} per rank ({cause})", remedy)
    else:
        yield Finding("threads", "1 per rank")
