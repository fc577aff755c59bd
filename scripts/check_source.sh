#!/usr/bin/env bash
# Checks types and import order. Both tools need the package as it is installed, with baselines/ and configs/ inside.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
tree=$(mktemp -d)
trap 'rm -rf "$tree"' EXIT
cp -r "$root"/{flexgym,pyproject.toml} "$tree"
cp -r "$root"/{baselines,configs} "$tree/flexgym"
cp -r "$root/scripts" "$tree"
cd "$tree"
lint-imports --no-cache
mypy --cache-dir "$root/.mypy_cache" flexgym scripts
