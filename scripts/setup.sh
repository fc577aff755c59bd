#!/usr/bin/env bash
# Installs the checkout into .venv, unless that is up to date. The argument lists extras, such as "dev,ray".
set -euo pipefail
cd "$(dirname "$0")/.."
extras=${1:-}
stamp=".venv/installed-$extras"
if cat pyproject.toml constraints.txt | cmp -s - "$stamp"; then exit 0; fi

python=${PYTHON:-python3}
if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
  echo "flexgym needs Python 3.11 or later. Set PYTHON to one." >&2
  exit 2
fi
echo "Installing flexgym into .venv. This takes a minute or two, once." >&2
[ -x .venv/bin/pip ] || "$python" -m venv .venv
install() { .venv/bin/python -m pip install --quiet --disable-pip-version-check --no-compile "$@" >&2; }
package=".${extras:+[$extras]}"
# On Linux, PyPI's torch brings about 3 GB of CUDA packages, and flexgym trains on the CPU. So PyTorch's own CPU build
# comes first. Where that cannot be had, or with FLEXGYM_TORCH=pypi, the next step installs the usual one.
if [ "$(uname)" = Linux ] && [ "${FLEXGYM_TORCH:-cpu}" = cpu ]; then
  install --no-deps --retries 1 --timeout 15 --index-url https://download.pytorch.org/whl/cpu \
    --constraint constraints.txt torch 2>/dev/null ||
    echo "PyTorch's CPU build cannot be had here, so the usual one is taken." >&2
fi
if ! { install --constraint constraints.txt torch && install --constraint constraints.txt --editable "$package"; }; then
  echo "The tested versions in constraints.txt do not install here, so the newest that fit are taken." >&2
  install --editable "$package"
fi
cat pyproject.toml constraints.txt >"$stamp"
