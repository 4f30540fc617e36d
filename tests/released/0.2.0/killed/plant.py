"""A lag that notes each call in calls.log, so that a test can see what is simulated again."""

from os import environ
from time import sleep
from pathlib import Path

import numpy as np


def simulate(time, inputs, parameters, seed):
    with Path("calls.log").open("a", encoding="utf-8") as log:
        log.write(f"{parameters['K']!r} {parameters['T']!r}\n")
    sleep(float(environ.get("PAUSE", 0)))
    return {"y": parameters["K"] * (1 - np.exp(-time / parameters["T"]))}
