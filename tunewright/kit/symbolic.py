"""Equations as a CasADi graph and as machine code, for engines that need slopes or many copies."""

from tunewright.equations.building import CASADI_FUNCTIONS
from tunewright.equations.graph import ARGUMENTS, Graph, build_graph
from tunewright.plants.compiled import explicit, implicit
from tunewright.plants.compiled.bank import Bank, open_bank
from tunewright.plants.compiled.implicit import SYMBOLIC, Bound
from tunewright.plants.compiled.job import Job
from tunewright.plants.compiled.kernel import compile_kernel
from tunewright.plants.compiled.solver import Solver
from tunewright.plants.compiled.steady import unknowns_of
from tunewright.plants.compiled.stepper import CompiledStepper

__all__ = [
    "ARGUMENTS",
    "CASADI_FUNCTIONS",
    "SYMBOLIC",
    "Bank",
    "Bound",
    "CompiledStepper",
    "Graph",
    "Job",
    "Solver",
    "build_graph",
    "compile_kernel",
    "explicit",
    "implicit",
    "open_bank",
    "unknowns_of",
]
