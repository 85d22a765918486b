#!/bin/sh
# Builds the sdist, and from it the wheel; installs that outside the checkout, with no extras;
# and runs a new project there. Usage: try_wheel.sh UV PYTHON
set -eu
uv=$(realpath "$1")
python=$2
checkout=$(pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# Without optimisation it compiles in a third of the time.
CFLAGS=-O0 "$uv" build --quiet --python "$python" --build-constraint constraints.txt --out-dir "$work/dist"
cd "$work"
"$uv" venv --quiet --python "$python" venv
"$uv" pip install --quiet --python venv --constraint "$checkout/constraints.txt" dist/*.whl pytest
venv/bin/python -c 'import numpy, disco_core.kernel.streams as s; assert s.LINKED_NUMPY == numpy.__version__'
PATH=$work/venv/bin:$PATH sh "$checkout/tests/support/try_install.sh"
