#!/usr/bin/env bash
# What can be checked of the Windows package on Linux. Needs nsis and wine, with wine32.
set -euo pipefail
cd "$(dirname "$0")/.."
python=${PYTHON:-.venv/bin/python}
scratch=$(mktemp -d)
trap 'wineserver -k || true; rm -rf "$scratch"' EXIT
export WINEPREFIX=$scratch/wine WINEDEBUG=-all WINEDLLOVERRIDES="mscoree,mshtml="

setup() {  # version, and a file that only this version has
  rm -rf "$scratch/payload" && mkdir -p "$scratch/payload/_internal"
  touch "$scratch"/payload/{tunewright.exe,tunewright-window.exe,THIRD-PARTY-NOTICES.txt,"_internal/$2"}
  "$python" -c "import sys, pathlib, installer.windows as w; w.build_setup(pathlib.Path(sys.argv[1]), sys.argv[2])" "$scratch/payload" "$1"
  wine "$scratch/tunewright-$1-setup.exe" /S
}
shortcuts() { find "$WINEPREFIX" -name Tunewright.lnk | wc -l; }

setup 1.0 old.dll
home=$(dirname "$(find "$WINEPREFIX" -name tunewright.exe)")
test -f "$home/_internal/old.dll" -a "$(shortcuts)" = 1
touch "$home/my case.toml"
setup 1.1 new.dll
test -f "$home/_internal/new.dll" -a ! -e "$home/_internal/old.dll"
wine "$home/uninstall.exe" /S
wineserver -w
test "$(ls "$home")" = "my case.toml" -a "$(shortcuts)" = 0
echo "Install, upgrade and uninstall work."

"$python" -c "from tools.pin import needed; print(*(f'{n}=={v}' for n, v in needed('installer').items()), sep='\n')" >"$scratch/pins.txt"
"$python" -m pip download --quiet --no-deps --only-binary=:all: --platform win_amd64 --python-version 3.11 --dest "$scratch/wheels" -r "$scratch/pins.txt"
echo "Every pin has a Windows wheel."
