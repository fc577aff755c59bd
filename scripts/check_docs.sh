#!/usr/bin/env bash
# Builds the manual into build/site, and fails on a broken link, anchor or formula. It needs the `docs` extra.
set -euo pipefail
cd "$(dirname "$0")/.."
python scripts/build_site.py

# The site works offline: its pages load nothing from another host.
if grep -rnE '<(script|img|iframe)[^>]* src="(https?:)?//|<link[^>]* href="(https?:)?//' --include='*.html' build/site; then
  echo "These pages load files from another host." >&2
  exit 1
fi
