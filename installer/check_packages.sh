#!/usr/bin/env bash
# Build the wheel and the frozen application, and run selftest on both, away from the checkout.
set -euo pipefail
cd "$(dirname "$0")/.."
checkout=$PWD
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

python3 start.py package --frozen-only
.venv/bin/python -m build --outdir "$scratch" >"$scratch/build.log" 2>&1 || { cat "$scratch/build.log"; exit 1; }
cd "$scratch"
python3 -m venv site
site/bin/pip install --quiet --constraint "$checkout/constraints.txt" ./*.whl
site/bin/tunewright selftest
"$checkout/dist/tunewright/tunewright" selftest
