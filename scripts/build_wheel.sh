#!/bin/sh
# Build a wheel that holds the kernels of every vector level of this architecture, in dist/ or the folder given.
# PYTHON may name an interpreter that has cmkit's dependencies; otherwise they are installed in a temporary folder.
set -eu
output=$(realpath -m "${1:-$(dirname "$0")/../dist}")
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
mkdir "$scratch/source"
cp -R cmkit pyproject.toml README.md LICENSE "$scratch/source"
cd "$scratch/source"
if [ -z "${PYTHON:-}" ]; then
    python3 -m venv "$scratch/venv"
    PYTHON=$scratch/venv/bin/python
    "$PYTHON" -m pip install --quiet --editable .
fi
env -u NUMBA_BOUNDSCHECK "$PYTHON" -m cmkit compile --install --all-levels
"$PYTHON" -m pip wheel --quiet --no-deps --wheel-dir "$output" .
ls "$output"/cmkit-*.whl
