"""Equations as a CasADi graph and as machine code, for engines that need slopes or many copies."""

from tunewright.equations.building import CASADI_FUNCTIONS
from tunewright.equations.graph import ARGUMENTS, Graph, build_graph
from tunewright.plants.compiled import explicit, implicit
from tunewright.plants.compiled.bank import CALL_WORDS, Bank, open_bank
from tunewright.plants.compiled.implicit import SYMBOLIC, Bound
from tunewright.plants.compiled.jit import MachineCode
from tunewright.plants.compiled.job import Job
from tunewright.plants.compiled.kernel import DIVERGED, compile_kernel
from tunewright.plants.compiled.lowering import LANES
from tunewright.plants.compiled.records import Floats, Ints, Record, Records, Routine
from tunewright.plants.compiled.solver import Solver
from tunewright.plants.compiled.steady import unknowns_of
from tunewright.plants.compiled.stepper import CompiledStepper
from tunewright.plants.compiled.translating import translate

__all__ = [
    "ARGUMENTS",
    "CALL_WORDS",
    "CASADI_FUNCTIONS",
    "DIVERGED",
    "LANES",
    "SYMBOLIC",
    "Bank",
    "Bound",
    "CompiledStepper",
    "Floats",
    "Graph",
    "Ints",
    "Job",
    "MachineCode",
    "Record",
    "Records",
    "Routine",
    "Solver",
    "build_graph",
    "compile_kernel",
    "explicit",
    "implicit",
    "open_bank",
    "translate",
    "unknowns_of",
]
