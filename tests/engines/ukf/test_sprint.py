"""The machine code, against the filter in numpy and LAPACK."""

import numpy as np
import pytest

import tunewright
from engines.ukf import sweep
from engines.ukf.sprint import Sprint
from tests.support import REPLAY, write_case

MODELS = {
    "nonlinear": "der(x) = u - k*x^3 + d\nder(v) = x - v\nz = v^2",
    "stiffening": "der(x) = (u - k*x + d)*(0.1 + time/10)\nder(v) = x - v\nz = v^2",
    "delayed input": "der(x) = delay(u, 2.3) - k*x + d\nder(v) = x - v\nz = v^2",
    # Linear, since a controller's memory makes the covariance singular, and its root is then not unique.
    "controlled": "der(x) = pid(u, x, kp=0.3, ti=4) - x + k + d\nder(v) = x - v\nz = 2*v",
}


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_it_gives_the_answers_of_the_plain_filter(tmp_path, monkeypatch, model):
    rng, count = np.random.default_rng(0), 150
    log = {"time": np.arange(count), "u": np.repeat(rng.uniform(0.5, 1.5, 15), 10), "lab": np.ones(count)}
    log |= {name: np.where(rng.random(count) < 0.3, np.nan, rng.normal(1, 0.2, count)) for name in "xv"}
    log["x"][[40, 90]] = 30
    engine = {
        "name": "ukf",
        "measurements": {name: {"data": "log", "column": name, "std": 0.2} for name in "xv"},
        "estimate": {
            "x": {"std": 0.3, "drift": 0.05},
            "v": {"std": 0.3, "drift": 0.05},
            "k": {"std": 0.3, "drift": 0.02} | ({} if model == "controlled" else {"min": 0.8, "max": 1.1}),
            "d": {"std": 0.1, "drift": 0.01},
        },
        "laboratory": {"z": {"data": "log", "column": "lab"}},
    }
    keys = {"parameters": {"k": 1.0}, "inputs": {"u": 1.0, "d": 0.0}, "start": {"x": 1.0}}
    path = write_case(tmp_path, MODELS[model], [REPLAY], log=log, engine=engine, **keys)
    taken, take = [], Sprint.take
    monkeypatch.setattr(Sprint, "take", lambda *given: taken.append(take(*given)) or taken[-1])
    fast = tunewright.run(path)
    assert sum(map(len, taken)) > 0.8 * count
    monkeypatch.setattr(sweep, "can_sprint", lambda _: False)
    plain = tunewright.run(path)
    for name, values in plain.signals.items():
        assert fast.signals[name] == pytest.approx(values, abs=1e-8), name
    assert fast.warnings == plain.warnings
