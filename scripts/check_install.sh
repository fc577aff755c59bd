#!/usr/bin/env bash
# Installs a built wheel, the sdist or the git URL into a new environment, and uses it from an empty folder that has a
# baselines.py of its own. The dependencies are borrowed from the present environment.
# Usage: scripts/check_install.sh [wheel | sdist | git] [--docs]. With --docs, every documented example runs there too.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

mkdir "$work/source" "$work/user"
(cd "$root" && tar -c --exclude __pycache__ pyproject.toml README.md LICENSE flexgym baselines configs) | tar -x -C "$work/source"
case ${1:-wheel} in
  git) package="git+file://$root" ;;
  *) python -m build "--${1:-wheel}" --outdir "$work/dist" "$work/source" >"$work/log" 2>&1 || { cat "$work/log"; exit 1; }
     package=$(echo "$work"/dist/*) ;;
esac
python -m venv --without-pip "$work/env"
packages() { "$1" -c 'import sysconfig; print(sysconfig.get_path("purelib"))'; }
python -m pip --python "$work/env/bin/python" install --quiet --disable-pip-version-check --no-deps "$package"
packages python >"$(packages "$work/env/bin/python")/borrowed.pth"

cd "$work/user"
echo 'raise SystemExit("flexgym imported the baselines.py of the user")' >baselines.py
export PATH="$work/env/bin:$PATH" FLEXGYM_CACHE="$work/cache"
python - "$work" <<'PYTHON'
import sys
from pathlib import Path

import flexgym

home = Path(flexgym.__file__).parent
assert home.is_relative_to(sys.argv[1]), home
assert (home / "py.typed").exists()
assert flexgym.evaluate("pretrained", "DeadlineSupply", 100).score > 0.95
PYTHON
flexgym run --steps 10000 --episodes 50 --out run >/dev/null
test -s run/report.html
if [ "${2:-}" = --docs ]; then
  cp -r "$root"/{pyproject.toml,README.md,docs,examples,tests} .
  python -m pytest --quiet tests/docs/test_examples.py
fi
echo "The ${1:-wheel} works."
