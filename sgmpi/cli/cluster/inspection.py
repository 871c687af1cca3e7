"""One look at one library, as JSON. Each runs in a process of its own, which may crash."""

import json
import sys
from typing import Any

from sgmpi.base.errors import describe
from sgmpi.parallel import startup


def mpi() -> dict[str, Any]:
    plugin = startup.srun_plugin()  # before the start, which may load more libraries
    module = startup.mpi()
    if module is None:
        return {}
    threaded = module.Query_thread() == module.THREAD_MULTIPLE
    return {
        "name": startup.library_name(),
        "threaded": threaded,
        "files": startup.mpi_files(),
        "srun": plugin,
    }


def petsc() -> dict[str, Any]:
    startup.start_petsc()
    import numpy as np

    import sgmpi
    from sgmpi.iga.solvers.petsc import PETSc, factorization

    tables = {
        "geometry": {"name": "square"},
        "problem": {"exact": "x*y*(1 - x)*(1 - y)"},
        "scheme": {"level": 1},
    }
    errors = [
        sgmpi.solve(tables | {"solver": {"type": kind}}).errors["l2"] for kind in ("cg", "direct")
    ]
    return {
        "version": ".".join(map(str, PETSc.Sys.getVersion())),
        "index_bits": 8 * np.dtype(PETSc.IntType).itemsize,
        "factorization": factorization(True)[1],
        "error": max(errors),
    } | blas()


def blas() -> dict[str, Any]:
    import scipy.linalg  # noqa: F401  (loads SciPy's BLAS)
    from threadpoolctl import threadpool_info

    return {"blas": [pool for pool in threadpool_info() if pool["user_api"] == "blas"]}


def python() -> dict[str, Any]:
    from sgmpi.schemes.runs.bookkeeping import library_versions

    return library_versions() | blas()


if __name__ == "__main__":
    startup.prepare_process()
    try:
        found = {"mpi": mpi, "petsc": petsc, "python": python}[sys.argv[1]]()
    except Exception as error:
        found = {"failure": describe(error)}
    print("\n" + json.dumps(found))
