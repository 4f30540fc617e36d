"""The recipe of each job that has a guide."""

from app.guides.controllers import CONTROLLERS
from app.guides.estimating import FIT, SENSOR, TRACKING
from app.guides.mpc import MPC
from app.guides.optimum import SETPOINTS, TRIALS

RECIPES = {
    "fit": FIT,
    "controllers": CONTROLLERS,
    "mpc": MPC,
    "sensor": SENSOR,
    "tracking": TRACKING,
    "setpoints": SETPOINTS,
    "trials": TRIALS,
}
