#!/usr/bin/env bash
# Runs tests in a new environment that has the lowest version of every dependency that pyproject.toml allows.
# Usage: scripts/check_lowest.sh [pytest's arguments]. With RESOLUTION=highest and PYTHON=3.14, the newest of all instead.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
python -m pip install --quiet --disable-pip-version-check --target "$work/tools" uv
uv=$work/tools/bin/uv
"$uv" venv --quiet --python "${PYTHON:-python3}" "$work/env"
"$uv" pip install --quiet --python "$work/env" --resolution "${RESOLUTION:-lowest-direct}" --editable .
"$uv" pip freeze --quiet --python "$work/env" --exclude-editable >"$work/kept.txt"
"$uv" pip install --quiet --python "$work/env" --constraint "$work/kept.txt" hypothesis openpyxl pytest pytest-xdist
cat "$work/kept.txt"
# These need no library of the `dev` extra. Old libraries warn of each other, which is no fault here.
[ $# -gt 0 ] || set -- tests/{cli,data,envs,markets} tests/analysis/test_reproduce.py tests/core/test_{registry,games}.py tests/learners/test_{trainer,safety}.py
"$work/env/bin/python" -m pytest --quiet -W default "$@"
