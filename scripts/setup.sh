#!/usr/bin/env bash
# Installs the checkout into .venv, unless that is up to date. The argument lists extras, such as "dev,ray".
set -euo pipefail
cd "$(dirname "$0")/.."
extras=${1:-}
stamp=".venv/installed-$extras"
if cmp -s pyproject.toml "$stamp"; then exit 0; fi

python=${PYTHON:-python3}
if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
  echo "flexgym needs Python 3.11 or later. Set PYTHON to one." >&2
  exit 2
fi
echo "Installing flexgym into .venv. This takes a minute or two, once." >&2
[ -x .venv/bin/pip ] || "$python" -m venv .venv
install() { .venv/bin/python -m pip install --quiet --disable-pip-version-check --no-compile "$@" >&2; }
# The torch that the documented figures were measured with. Where it is not on offer, the next line takes another.
.venv/bin/python -m pip show --quiet torch 2>/dev/null || install torch==2.13.0 || true
install --editable ".${extras:+[$extras]}"
cp pyproject.toml "$stamp"
