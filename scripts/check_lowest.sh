#!/usr/bin/env bash
# Runs the tests that touch Gymnasium and Stable-Baselines3 on the lowest versions of both that pyproject.toml allows.
# Arguments go to pytest, in place of those tests.
set -euo pipefail
cd "$(dirname "$0")/.."
older=$(mktemp -d)
trap 'rm -rf "$older"' EXIT
mapfile -t lowest < <(sed -nE 's/^ *"(gymnasium|stable-baselines3)>=([0-9.]+)",$/\1==\2/p' pyproject.toml)
python -m pip install --quiet --disable-pip-version-check --no-deps --target "$older" "${lowest[@]}"
[ $# -gt 0 ] || set -- tests/envs/test_registry.py tests/training tests/games/test_games.py tests/cli
echo "With ${lowest[*]}:"
PYTHONPATH="$older" python -m pytest --quiet "$@"
