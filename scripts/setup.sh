#!/usr/bin/env bash
# Builds .venv with sgmpi, MPI and PETSc. Usage: scripts/setup.sh [EXTRAS], as in "plot,test".
#
# A working petsc4py and mpiexec (a cluster module, conda) are used as they are. Otherwise they come
# from Debian's packages, because petsc4py has no wheel and takes a quarter of an hour to build.
set -euo pipefail
cd "$(dirname "$0")/.."
extras=${1:-plot}

say() { echo "setup: $*" >&2; }

# Prints the folder of the petsc4py that this Python can solve with.
working_petsc() {
    command -v mpiexec > /dev/null && OMPI_MCA_ess_singleton_isolated=1 "$1" -c '
import os, sys, petsc4py
from petsc4py import PETSc
assert sys.version_info >= (3, 11) and PETSc.ScalarType.__name__ == "float64"
print(os.path.dirname(petsc4py.__path__[0]))' 2> /dev/null
}

# Debian keeps petsc4py off the path unless all of PETSc's headers are installed as well.
debian_petsc() {
    local folder
    folder=$(printf '%s\n' /usr/lib/petscdir/petsc*/*-real/lib/python3/dist-packages | sort -V | tail -n 1)
    PYTHONPATH=$folder working_petsc /usr/bin/python3 > /dev/null && echo "$folder"
}

python=$(command -v "${PYTHON:-python3}" || true)
if [ -n "$python" ] && [ "$("$python" -c 'import sys; print(sys.prefix)')" = "$PWD/.venv" ]; then
    python=$("$python" -c 'import sys; print(sys._base_executable)')
fi

own_stack=false
if [ -n "$python" ] && folder=$(working_petsc "$python"); then
    say "using the petsc4py in $folder, with $(command -v mpiexec); no system package is needed"
    own_stack=true
else
    if ! command -v apt-get > /dev/null; then
        say "found no working petsc4py and mpiexec, and this is not Debian: see docs/install.md"
        exit 1
    fi
    python=/usr/bin/python3
    packages=()
    debian_petsc > /dev/null || packages+=(python3-petsc4py-real openmpi-bin libopenblas0-pthread)
    "$python" -c 'import ensurepip' 2> /dev/null || packages+=(python3-venv)
    { command -v cc && test -e /usr/include/string.h; } > /dev/null || packages+=(gcc libc6-dev)
    if [ ${#packages[@]} -gt 0 ]; then
        say "installing the Debian packages ${packages[*]}"
        scripts/apt-install.sh "${packages[@]}"
    fi
    folder=$(debian_petsc) || { say "Debian's petsc4py does not start: see docs/install.md"; exit 1; }
    say "using Debian's PETSc and Open MPI"
fi

say "creating .venv with $python"
"$python" -m venv --clear .venv
site=$(.venv/bin/python -c 'import sysconfig; print(sysconfig.get_path("purelib"))')

# petsc4py works only with the NumPy series and the MPI that it was built for.
major=$("$python" -c 'import numpy; print(numpy.__version__.split(".")[0])')
requirements=("numpy==$major.*")
if $own_stack; then
    # Borrow these packages, and nothing else that happens to lie beside them.
    "$python" - "$site" <<'PYTHON'
import importlib.metadata, importlib.util, pathlib, sys

for name in ("petsc4py", "petsc", "mpi4py"):
    if (spec := importlib.util.find_spec(name)) and spec.origin:
        package = pathlib.Path(spec.origin).parent
        for path in (package, *package.parent.glob(f"{name}-*-info")):
            pathlib.Path(sys.argv[1], path.name).symlink_to(path)
PYTHON
else
    echo "$folder" > "$site/petsc4py.pth"
fi

say "installing sgmpi[$extras] and its Python dependencies into .venv"
.venv/bin/python -m pip install --quiet --disable-pip-version-check "${requirements[@]}" -e ".[$extras]"
.venv/bin/python -m compileall -q sgmpi
OMPI_MCA_ess_singleton_isolated=1 .venv/bin/python -c 'from mpi4py import MPI; from petsc4py import PETSc'
say "done"
