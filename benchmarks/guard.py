"""Faults at random moments while a live plant is written to.

python -m benchmarks.guard [WALKS] [FIRST SEED]
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path

from tools.faulty_server import FaultyServer
from tools.plant_faults import Walk


def main(count: int = 300, first: int = 9000) -> None:
    with tempfile.TemporaryDirectory() as folder, FaultyServer() as server:
        walks = {seed: Walk(server, Path(folder), seed).run() for seed in range(first, first + count)}
    print(f"{count} walks, {sum(len(each.state.writes) for each in walks.values())} writes")
    print("Faults:", dict(Counter(fault for each in walks.values() for fault in each.injected)))
    print("Rules broken:", {seed: each.broken for seed, each in walks.items() if each.broken} or "none")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
