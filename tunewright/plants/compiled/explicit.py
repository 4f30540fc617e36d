"""Run the compiled loop, doubling the substeps of each parameter set until its result can be trusted.

A set's result never depends on which others share the call, nor on what ran before.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tunewright.base.arrays import Array, Indices
from tunewright.base.cancelling import CancelFlag
from tunewright.equations.graph import ARGUMENTS, Graph
from tunewright.plants.compiled.job import Job, Solution
from tunewright.plants.compiled.kernel import DIVERGED, compile_kernel
from tunewright.plants.compiled.lowering import LANES
from tunewright.plants.compiled.mesh import build_mesh, cut_points, history_sizes

MOST_SUBSTEPS = 512
# As shares of a state's range. The estimates are an order too careful: true errors are ~10× smaller.
_WORST_STEP, _ALL_STEPS = 1e-5, 1e-2
# Two marches agree within this share of a signal's range. It eases from so many substeps on, down to the loosest.
_AGREEMENT, _STRICT_SUBSTEPS, _LOOSEST = 2e-5, 4, 1e-3
_TRUSTED_SUBSTEPS = 16  # a signal that is still undefined with this many is so by its equation
_OWN_FLOOR, _SHARED_FLOOR = (
    1e-7,
    1e-12,
)  # a signal's scale is at least these shares of its size, and of the largest
_BLOWN_UP = 1e-6 * DIVERGED  # a march that failed while smaller than this became undefined, and did not grow
_MOST_GROWTH = 10  # times its start value, that a state's range may count
_MOST_HISTORY = 20_000_000  # stored vectors
_STORED_A_STEP = 12  # three stages, in a ring up to twice too long, at twice the substeps


class Attempt(NamedTuple):
    signals: Array
    sound: int  # samples before it diverged
    size: float
    is_accurate: bool
    has_crossed_pole: bool
    final: dict[str, Array]
    extremes: tuple[Array, Array]


def solve(graph: Graph, jobs: Sequence[Job], chosen: Indices, cancel: CancelFlag) -> list[Solution | None]:
    """Up to LANES jobs; None for each that is too stiff, would not converge, or made a divisor change sign."""
    solutions: list[Solution | None] = [None] * len(jobs)
    pending: dict[int, Attempt | None] = dict.fromkeys(range(len(jobs)))
    delays = graph.system.elements("delay").values()
    substeps = 1
    while pending and substeps <= MOST_SUBSTEPS:
        attempts = march(graph, [jobs[i] for i in pending], chosen, substeps, cancel)
        for (i, coarser), attempt in zip(list(pending.items()), attempts, strict=True):
            job = jobs[i]
            # The step estimate does not see the error of reading a moving signal less than a step back.
            is_short = any(
                0 < length * substeps < 1 and not graph.system.is_held(delay.args[0])
                for length, delay in zip(job.lengths, delays, strict=True)
            )
            if attempt.sound >= job.samples:
                if (attempt.is_accurate and not is_short) or _agree(attempt, coarser, job.samples, substeps):
                    solutions[i] = Solution(
                        attempt.signals[:, : job.samples], final=attempt.final, effort=2 * substeps - 1
                    )
            elif _diverge_alike(attempt, coarser):
                solutions[i] = Solution(None, _divergence(graph, job, attempt))
            if solutions[i] is not None and attempt.has_crossed_pole:
                # Even steps can all leap a narrow pole alike, such as that of S/(Ks + S) when S runs out.
                solutions[i] = None
                del pending[i]
            elif solutions[i] is None and (
                substeps == 1 or sum(job.lengths) * substeps * _STORED_A_STEP < _MOST_HISTORY
            ):
                pending[i] = attempt
            else:
                del pending[i]
        substeps *= 2
    return solutions


def _divergence(graph: Graph, job: Job, attempt: Attempt) -> str:
    sizes = np.abs(attempt.extremes).max(axis=0)
    culprit = graph.system.state_label(int(sizes.argmax())) if sizes.size else "a controller's output"
    return f"the simulation diverged at time {job.drive[0, attempt.sound]:g}: {culprit} grew without bound"


def _agree(fine: Attempt, coarse: Attempt | None, samples: int, substeps: int) -> bool:
    if coarse is None or coarse.sound < samples:
        return False
    a, b = fine.signals[:, :samples], coarse.signals[:, :samples]
    if not (np.isfinite(a).all() and np.isfinite(b).all()):
        return (
            fine.is_accurate or substeps >= _TRUSTED_SUBSTEPS
        )  # sound states with an undefined signal: the caller names it
    # A corner inside a step converges slowly, so the demand eases as steps get short.
    tolerance = min(_LOOSEST, _AGREEMENT * max(1, substeps / _STRICT_SUBSTEPS))
    return bool((np.abs(a - b).max(axis=1) <= tolerance * _scale(a.min(axis=1), a.max(axis=1))).all())


def _diverge_alike(fine: Attempt, coarse: Attempt | None) -> bool:
    """An unstable loop grows the same way at any step; an unstable integration does not."""
    if coarse is None or fine.size < _BLOWN_UP:
        return False
    return abs(fine.sound - coarse.sound) <= 1 and 0.5 < coarse.size / fine.size < 2


def _scale(lowest: Array, highest: Array) -> Array:
    """Each signal's range, with floors for those that move only by rounding."""
    size = np.maximum(np.abs(lowest), np.abs(highest))
    return highest - lowest + _OWN_FLOOR * size + _SHARED_FLOOR * size.max(axis=0, initial=1e-200)


def march(
    graph: Graph, jobs: Sequence[Job], chosen: Indices, substeps: int, cancel: CancelFlag
) -> list[Attempt]:
    """One call of the compiled loop with a fixed number of substeps."""
    kernel = compile_kernel(graph)
    regions = kernel.regions
    lanes = [*jobs, *[jobs[0]] * (LANES - len(jobs))]
    samples = max(job.samples for job in jobs)
    drives = [
        job.drive
        if job.samples == samples
        else np.pad(job.drive, ((0, 0), (0, samples - job.samples)), "edge")
        for job in lanes
    ]
    work = aligned(kernel.workspace_size)
    work[regions["parameters"]] = np.array([job.parameters for job in lanes]).T
    start = np.array([job.start for job in lanes]).T
    for region in ("states", "settled", "lowest", "highest"):
        work[regions[region]] = start
    if jobs[0].memory.size:
        work[regions["memory"]] = np.array([job.memory for job in lanes]).T

    pieces, timing = delay_tables(
        [job.lengths for job in lanes], [job.before for job in lanes], substeps, graph.sample_time
    )
    out = np.empty((LANES, len(chosen), samples))
    slots = (chosen + regions["signals"].start).astype(np.int64)
    tables = [work, np.array([drive.ctypes.data for drive in drives], np.uintp), out, slots, *timing]
    addresses = [table.ctypes.data for table in tables] + [0] * (11 - len(tables))
    kernel.machine_code.call(*addresses, cancel.address, samples, len(chosen), pieces, 0, samples - 1)
    cancel.check()

    with np.errstate(all="ignore"):
        scale = _scale(work[regions["lowest"]], work[regions["highest"]])
        # A step that jumps a pole can set off a runaway, whose range would then excuse that very step.
        # Growth far beyond the start value is therefore trusted only if a finer run agrees.
        scale = np.where(start != 0, np.minimum(scale, _MOST_GROWTH * np.abs(start)), scale)
        within = (work[regions["worst"]] <= _WORST_STEP * scale) & (
            work[regions["summed"]] <= _ALL_STEPS * scale
        )
        firsts = np.array(kernel.divisors, np.intp)
        crossed = np.atleast_1d(((work[firsts] < 0) & (work[firsts + 1] > 0)).any(axis=0))
    sound, size, is_accurate = (
        work[regions["sound"]][0],
        work[regions["size"]][0],
        np.atleast_1d(within.all(axis=0)),
    )
    return [
        Attempt(
            out[i],
            int(sound[i]),
            float(size[i]),
            bool(is_accurate[i]),
            bool(crossed[i]),
            {name: work[regions[name], i] for name in ARGUMENTS},
            (work[regions["lowest"], i], work[regions["highest"], i]),
        )
        for i in range(len(jobs))
    ]


def delay_tables(
    lengths: Sequence[tuple[float, ...]], before: Sequence[Array], substeps: int, sample_time: float
) -> tuple[int, list[Array]]:
    """The pieces in a sample, and the kernel's tables from `mesh` on, given each lane's delays."""
    pieces = max(len(cut_points(each, substeps)) for each in lengths) - 1
    meshes = [build_mesh(each, substeps, pieces) for each in lengths]
    tables = [np.ascontiguousarray(np.array([(mesh.starts, mesh.widths) for mesh in meshes]).T * sample_time)]
    if lengths[0]:
        sizes = history_sizes(np.max(lengths, axis=0), pieces)
        tables.append(np.repeat(np.stack(before, axis=-1), sizes, axis=0))
        tables.append(np.column_stack([np.cumsum(sizes) - sizes, sizes - 1]).astype(np.int64))
        for reads in ([mesh.stages for mesh in meshes], [mesh.sampled for mesh in meshes]):
            tables += [np.ascontiguousarray(np.stack(table, axis=-1)) for table in zip(*reads, strict=True)]
    return pieces, tables


def aligned(vectors: int) -> Array:
    """A zeroed workspace in which no vector straddles a cache line."""
    spare = np.zeros((vectors + 1) * LANES)
    skip = -spare.ctypes.data % (8 * LANES) // 8
    return spare[skip : skip + vectors * LANES].reshape(vectors, LANES)
