"""Equations as syntax, to read or check them. Nothing here loads CasADi."""

from tunewright.equations.evaluate import evaluate
from tunewright.equations.settings import constant_values
from tunewright.equations.stages import parse_formula
from tunewright.equations.syntax import Node
from tunewright.equations.system import System, check_names
from tunewright.equations.words import DYNAMIC

__all__ = ["DYNAMIC", "Node", "System", "check_names", "constant_values", "evaluate", "parse_formula"]
