"""Write this release's fixtures: python -m tests.released.keep. The cases are the first release's, and those in MORE."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import tunewright
from tests.released.surface import surface
from tests.support import EXAMPLES, ROOT

HERE = Path(__file__).parent
MORE = {
    "tanks.toml": """format = 1
[plant]
start_at = "steady"
equations = """
    + '''"""
3*der(level[i]) = where(i == 1, inflow, out[i-1]) - out[i]  for i in 1..3
out[i] = table(level[i], [0, 1, 4], [0, 1, 2])  for i in 1..3
"""
'''
    + "inputs = { inflow = 1.0 }\n",
    "linked.toml": """format = 1
[plant]
from = "tanks.toml"
extra_equations = "inflow = backlash(pid(r, sampled(level[3], 2), kp=0.2, ti=20, b=0.5, bias=1), 0.01)"
inputs = { r = 1.0 }

[data.log]
file = "log.csv"
header_row = 2
time = "scan"
time_unit = "ms"

[[sequence]]
name = "log"
blocks = [{ do = "replay", data = "log" }]

[measures]
fit = { kind = "huber", band = 0.1, signal = "level[3]", reference = { data = "log", column = "y" } }
""",
    "log.csv": "Simulated,Wanted,Found\nscan,r,y\n"
    + "".join(f"{1000 * k},{1 + 0.5 * (k > 5)},{1 + k / 120:.3f}\n" for k in range(60)),
}


def waste(heat, speed):
    return 5 + ((heat - 150) / 10) ** 2 + ((speed - 14) / 2) ** 2


def copy_cases(folder):
    shutil.copytree(HERE / "0.1.0", folder, ignore=shutil.ignore_patterns("run", "*.json", "*.txt"))
    for path in folder.rglob("*.toml"):
        path.write_text(
            path.read_text(encoding="utf-8").replace("0.1.0", tunewright.__version__), encoding="utf-8"
        )
    (folder / "more").mkdir()
    for name, text in MORE.items():
        (folder / "more" / name).write_text(text, encoding="utf-8")


def kill_a_run(folder):
    """The plant gets a pause, so that the kill comes before the end."""
    plant, calls = folder / "plant.py", folder / "calls.log"
    text = plant.read_text(encoding="utf-8").replace(
        "from pathlib", "from os import environ\nfrom time import sleep\nfrom pathlib"
    )
    plant.write_text(
        text.replace("    return", '    sleep(float(environ.get("PAUSE", 0)))\n    return'), encoding="utf-8"
    )
    command = [
        sys.executable,
        "-m",
        "app",
        "run",
        folder / "case.toml",
        "--out",
        folder / "run",
        "--workers",
        "1",
    ]
    with subprocess.Popen(command, cwd=ROOT, env=os.environ | {"PAUSE": "0.3"}) as process:
        while not calls.exists() or len(calls.read_text(encoding="utf-8").splitlines()) < 15:
            assert process.poll() is None
            time.sleep(0.01)
        process.kill()
    calls.unlink()


def main():
    with tempfile.TemporaryDirectory() as scratch:
        copy_cases(folder := Path(scratch, "release"))
        (folder / "surface.txt").write_text("\n".join(surface()) + "\n", encoding="utf-8")
        answer = tunewright.run(folder / "case.toml", out=folder / "run").to_json()
        (folder / "answer.json").write_text(json.dumps(answer), encoding="utf-8")
        tunewright.run(folder / "segments/case.toml", out=folder / "segments/run")
        result = tunewright.run(folder / "manual/case.toml", out=folder / "manual/run")
        for _ in range(5):
            outcome = {"waste": waste(**result.proposal)}
            result = tunewright.run(
                folder / "manual/case.toml", out=folder / "manual/run", resume=True, answer=outcome
            )
        kill_a_run(folder / "killed")
        shutil.copy(EXAMPLES / "data/heater-loop-simulated.csv", folder / "more/heater.csv")
        loop = [
            "tune",
            "heater.csv",
            "--pv",
            "TIC204.PV",
            "--op",
            "TIC204.OP",
            "--sp",
            "TIC204.SP",
            "--case",
            "loop.toml",
            "--out",
            "run",
        ]
        subprocess.run(
            [sys.executable, "-m", "app", *loop], cwd=folder / "more", check=True, capture_output=True
        )
        cost = tunewright.simulate(folder / "more/linked.toml").cost
        (folder / "more/answer.json").write_text(json.dumps({"cost": cost}), encoding="utf-8")
        shutil.copytree(
            folder,
            HERE / tunewright.__version__,
            ignore=shutil.ignore_patterns("*lock*", "*-shm", "__pycache__", "*.html"),
        )


if __name__ == "__main__":
    main()
