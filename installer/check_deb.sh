#!/usr/bin/env bash
# As root, after "python start.py package", "python start.py check" and
# "debootstrap --variant=minbase bookworm ROOT":  installer/check_deb.sh ROOT [CASE_FOLDER_TO_COPY CASE]
set -euo pipefail
[ -n "${OWN_MOUNTS:-}" ] || OWN_MOUNTS=1 exec unshare --mount "$0" "$@"
root=$(realpath "$1")
mount -t proc proc "$root/proc"
cd "$(dirname "$0")/.."
work="/home/engineer/Réglages de l'été"

cp dist/tunewright_*.deb "$root/tmp/tunewright.deb"
chroot "$root" sh -ec '
  apt-get update -qq
  apt-get install -y -qq --reinstall --no-install-recommends /tmp/tunewright.deb >/dev/null
  id engineer >/dev/null 2>&1 || useradd --create-home engineer
  if command -v python3 || command -v cc; then echo "This root is not minimal."; exit 1; fi'

rm -rf "$root$work" && mkdir -p "$root$work"
[ $# -lt 3 ] || cp -r "$2/." "$root$work"
"${PYTHON:-.venv/bin/python}" - "$root$work" <<'PYTHON'
import sys
from pathlib import Path

from tests.fmus import build_fmu
from tests.support import wait, write_case

folder = Path(sys.argv[1])
write_case(
    folder, "", [wait(50)], file="fmu.toml", kind="fmu", file_=build_fmu(folder).name, outputs=["x"],
    parameters={"K": 1.0}, inputs={"u": 1.0}, variables={"K": {"min": 0.1, "max": 9}},
    measures={"error": {"kind": "mse", "signal": "x", "reference": 2}},
)
PYTHON
chroot "$root" chown -R engineer "$work"

as_engineer() { env -i HOME=/home/engineer LANG=C.UTF-8 PATH=/usr/sbin:/usr/bin chroot --userspec=engineer:engineer "$root" env -C "$work" "$@"; }
as_engineer tunewright selftest
as_engineer tunewright examples examples
for case in examples/oven-calibration.toml examples/python-plant.toml fmu.toml ${3:+"$3"}; do
  as_engineer tunewright run "$case" | sed -n 1,8p
done

# Only now, so that its libraries cannot stand in for one that the package forgot to declare.
for plugin in platforms/libqxcb.so platforms/libqoffscreen.so; do
  if as_engineer env LD_LIBRARY_PATH=/opt/tunewright/_internal ldd "/opt/tunewright/_internal/PySide6/Qt/plugins/$plugin" | grep "not found"; then exit 1; fi
done
chroot "$root" apt-get install -y -qq --no-install-recommends xvfb xauth >/dev/null
as_engineer env QT_QPA_PLATFORM=xcb xvfb-run -a tunewright selftest | grep -E "^window +ok"
