#!/usr/bin/env bash
# Builds the wheel, installs it as a user would, and solves with it outside the checkout:
# without MPI, with the mpich extra, and as built on a machine without a compiler.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

.venv/bin/python -m venv "$work/env"
pip() { "$work/env/bin/python" -m pip --quiet --disable-pip-version-check "$@"; }
build() {
    mkdir "$work/$1"
    cp -r setup.cfg setup.py pyproject.toml README.md sgmpi configs jobs "$work/$1"
    rm -f "$work/$1"/sgmpi/*/*.so "$work/$1"/sgmpi/*/*/*.so
    pip wheel --no-deps --wheel-dir "$work/$1/dist" "$work/$1"
}
build compiled
CC=false build plain

cd "$work"
export PATH="$work/env/bin:$PATH"
unset PYTHONPATH
expect() {  # ranks, kernels
    python - "$@" <<'PYTHON'
import math, sys
import sgmpi

result = sgmpi.load_result("reference_grid.h5")
info = result.info
assert "site-packages" in sgmpi.__file__
assert (info["backend"], info["ranks"]) == ("scipy", int(sys.argv[1])), info
assert (info["versions"]["kernels"] == "numpy") == (sys.argv[2] == "numpy"), info
assert abs(result.functionals["total"] - 2878 / 945 * 2 / math.pi) < 1e-7
print("wheel: solved on", info["ranks"], "rank(s) with", info["versions"])
PYTHON
}

pip install compiled/dist/*.whl
sgmpi init examples > /dev/null
test -f examples/jobs/requeue.sbatch
cp examples/configs/reference_grid.toml .
MPI4PY_LIBMPI=$work/none sgmpi run reference_grid.toml 2>&1 | grep 'SciPy solver, in one process'
expect 1 compiled

pip install "$(echo compiled/dist/*.whl)[mpich]"
timeout 120 mpiexec -n 2 sgmpi run reference_grid.toml > /dev/null
expect 2 compiled

pip install --force-reinstall --no-deps plain/dist/*.whl
sgmpi run reference_grid.toml > /dev/null
expect 1 numpy
