"""The engines' SLSQP against IPOPT: python -m benchmarks.solvers [isope | mpc] [FIRST_SEED]

`isope` solves every modified problem that whole runs meet in both ways, and then compares the runs' answers.
`mpc` draws steps on which the SQP fails, and counts those that each fallback rescues.
Seeds below 1000 were used to develop the solvers; the default is 1000.
"""

import sys

from benchmarks.solvers.isope import isope_tables
from benchmarks.solvers.mpc import mpc_table


def main() -> None:
    first = int(sys.argv[2]) if sys.argv[2:] else 1000
    for name, table in (("isope", isope_tables), ("mpc", mpc_table)):
        if sys.argv[1:2] in ([], [name]):
            table(first)


if __name__ == "__main__":
    main()
