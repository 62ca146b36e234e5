#!/usr/bin/env bash
# Installs voidwave as users do, outside the checkout, with the oldest dependencies it allows.
# Usage: tests/install.sh PYTHON
set -euo pipefail
python=$(realpath -s "$1")
root=$(realpath "$(dirname "$0")/..")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

# The wheel is built from the sdist, so this shows that both are complete.
"$python" -m build --outdir dist "$root" >build.log 2>&1 || { cat build.log; exit 1; }
"$python" -m venv env
"$python" - "$root/pyproject.toml" >oldest.txt <<'PY'
import sys, tomllib
for need in tomllib.load(open(sys.argv[1], "rb"))["project"]["dependencies"]:
    print(need.replace(">=", "=="))
PY
env/bin/python -m pip install --quiet --no-compile --constraint oldest.txt dist/*.whl

mkdir "my runs"
cd "my runs"
../env/bin/voidwave init
sed -i "s|^substructures:.*|substructures: [1/4]|" config.yaml
../env/bin/voidwave run
test -s results/cement/report.html
../env/bin/voidwave plan cad.yaml
../env/bin/python examples/misfit_and_prior.py
../env/bin/python - <<'PY'
import json
from voidwave.solver.backends.cuda_kernels import kernel_source
assert "__global__" in kernel_source()
assert json.load(open("results/cement/1-4/metrics.json"))["dice"] > 0.7
PY

echo "Without OpenMP or AVX, and from a git URL:"
../env/bin/python -m pip install --quiet --no-deps --no-compile --force-reinstall "git+file://$root" \
    --config-settings cmake.define.CMAKE_DISABLE_FIND_PACKAGE_OpenMP=ON \
    --config-settings cmake.define.VOIDWAVE_AVX=OFF
../env/bin/python - <<'PY'
from voidwave.solver.backends import open_backend
from voidwave.solver.calibration import errors_against_reference
assert "baseline" in (built := open_backend("cpu").describe()) and "without OpenMP" in built
assert max(errors_against_reference("cpu", 3, "single", "elastic")) < 2e-4
PY
