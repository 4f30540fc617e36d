"""A flow loop with a sticking valve, as an example of a plant written in Python."""

import numpy as np


def simulate(time, inputs, parameters, seed):
    step, noise = time[1] - time[0], np.random.default_rng(seed).normal(0, 0.1, len(time))
    flow, demand = np.zeros(len(time)), np.zeros(len(time))
    position = integral = 0.0
    for k in range(len(time)):
        error = inputs["flow_sp"][k] - flow[k] - noise[k]
        integral += parameters["Kp"] * error * step / parameters["Ti"]
        demand[k] = parameters["Kp"] * error + integral
        # The stem follows two samples late, and only once its backlash is taken up.
        position = np.clip(position, demand[max(k - 2, 0)] - 0.3, demand[max(k - 2, 0)] + 0.3)
        if k + 1 < len(time):
            flow[k + 1] = flow[k] + (1.5 * position - flow[k]) * (1 - np.exp(-step / 4))
    return {"flow": flow, "demand": demand}
