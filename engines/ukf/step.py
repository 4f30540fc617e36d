"""`Filter.advance` and `Filter.update` for many samples, in the Python that is translated to machine code.

Only ordinary samples are taken. At one whose step is not sound and accurate, it stops with nothing changed.
"""

from math import sqrt

from tunewright.kit.symbolic import CALL_WORDS, DIVERGED, LANES, Floats, Ints, Record, Routine

SPREAD, WEIGHT = sqrt(3), 1 / 6
MOST_REJECTED = 3  # in a row; after that it is a change in the plant, not an outlier
_INFINITY, _TINY = float("inf"), 1e-300


class State(Record):
    """A place is a slot of the bank's workspace or, if negative, minus a row of its drive; 0 is nowhere."""

    # The filter.
    mean: Floats
    root: Floats
    lower: Floats
    upper: Floats
    drift: Floats
    noise: Floats
    rejected: Ints
    learnt: Floats
    gate: float
    own: int  # how many of the state are the model's own
    places: Ints  # of each of the state, then of each input; slots count from 1
    reported: Ints  # where in the state each estimate is
    watched: int  # signals after the measured ones
    # The model's copies.
    simulate: Routine
    observing: Floats  # a call for each group
    advancing: Floats
    work: Floats
    drive: Floats
    out: Floats
    history: Floats
    allowed: Floats
    cancel: Ints
    groups: int
    sample_time: float
    sample: int
    integrated: int  # how many of the model's own have a rate
    states: int  # this and those below are slots
    settled: int
    lowest: int
    worst: int
    sound: int
    checks_end: int
    # The data, a row a sample.
    inputs: Floats
    measured: Floats
    counts: Floats
    record: Floats
    width: int
    first: int
    last: int
    done: int
    # Scratch.
    points: Floats
    matrix: Floats  # by columns
    errors: Floats
    saved: Floats


def follow(f: State) -> None:
    """From sample `first` up to `last`; `done` says how many were taken."""
    f.done = 0
    for k in range(f.first, f.last):
        load(f, k - 1)
        if not move(f):
            return
        predict(f)
        load(f, k)
        simulate(f, f.observing)
        if f.cancel[0]:
            return
        row = f.record[f.done * f.width :]
        update(f, k, row)
        if f.watched:
            load(f, k)
            simulate(f, f.observing)
            if f.cancel[0]:
                return
        report(f, k, row)
        f.done += 1


def put(f: State, place: int, values: Floats, stride: int) -> None:
    """Spare lanes repeat the last copy."""
    work, drive, last = f.work, f.drive, 2 * len(f.mean)
    size, rows = len(f.work) // f.groups, len(f.drive) // (f.groups * LANES)
    for group in range(f.groups if place else 0):
        for lane in range(LANES):
            copy = group * LANES + lane
            if place > 0:
                work[group * size + (place - 1) * LANES + lane] = values[min(copy, last) * stride]
            else:
                drive[copy * rows - place] = values[min(copy, last) * stride]


def load(f: State, k: int) -> None:
    """The sigma points, with the inputs of sample `k`."""
    n, root = len(f.mean), f.root
    inputs = len(f.places) - n
    for i in range(inputs):
        put(f, f.places[n + i], f.inputs[k * inputs + i :], 0)
    for i in range(n):
        points, mean, lower, upper = f.points[i * (2 * n + 1) :], f.mean[i], f.lower[i], f.upper[i]
        points[0] = min(max(mean, lower), upper)
        for j in range(n):
            points[1 + j] = min(max(mean + SPREAD * root[j * n + i], lower), upper)
            points[1 + n + j] = min(max(mean - SPREAD * root[j * n + i], lower), upper)
        put(f, f.places[i], points, 1)
        if i < f.integrated:
            put(f, 1 + f.settled + i, points, 1)


def simulate(f: State, calls: Floats) -> None:
    for group in range(f.groups):
        work = f.work[group * (len(f.work) // f.groups) :]
        for i in range(f.worst * LANES, f.checks_end * LANES):
            work[i] = 0.0
        f.simulate(calls[group * CALL_WORDS :], f.sample)


def exchange(kept: Floats, live: Floats, count: int, is_saving: bool) -> None:
    for i in range(count):
        if is_saving:
            kept[i] = live[i]
        else:
            live[i] = kept[i]


def remember(f: State, is_saving: bool) -> None:
    """What a step changes and `load` does not set: the states' ranges, and the delays' past."""
    count = (f.worst - f.lowest) * LANES
    for group in range(f.groups):
        ranges = f.work[group * (len(f.work) // f.groups) + f.lowest * LANES :]
        exchange(f.saved[group * count :], ranges, count, is_saving)
    exchange(f.saved[f.groups * count :], f.history, len(f.history), is_saving)


def move(f: State) -> bool:
    """The copies one sample on, if that is sound and accurate."""
    remember(f, True)
    simulate(f, f.advancing)
    count, total, is_good = f.integrated * LANES, 0.0, True
    for group in range(f.groups):
        work = f.work[group * (len(f.work) // f.groups) :]
        states, worst, allowed = work[f.states * LANES :], work[f.worst * LANES :], f.allowed[group * count :]
        for i in range(count):
            total += abs(states[i])
            is_good = is_good and worst[i] <= allowed[i]
        for lane in range(LANES):
            is_good = is_good and work[f.sound * LANES + lane] >= 1
    if not (is_good and total < DIVERGED):
        remember(f, False)
        return False
    f.sample += 1
    for copy in range(f.groups * LANES):
        f.drive[copy * (len(f.drive) // (f.groups * LANES))] = f.sample * f.sample_time
    return True


def dot(a: Floats, b: Floats, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += a[i] * b[i]
    return total


def factor(matrix: Floats, height: int, width: int) -> None:
    """Householder's QR, which leaves R on and above the diagonal."""
    for k in range(width):
        pivot, below = matrix[k * height + k :], height - k - 1
        tail = dot(pivot[1:], pivot[1:], below)
        if tail == 0:
            continue
        size = sqrt(pivot[0] * pivot[0] + tail)
        diagonal = -size if pivot[0] >= 0 else size
        pivot[0] -= diagonal
        for j in range(k + 1, width):
            column = matrix[j * height + k :]
            share = dot(pivot, column, below + 1) / (diagonal * pivot[0])
            for i in range(below + 1):
                column[i] += share * pivot[i]
        pivot[0] = diagonal


def keep_root(f: State, corner: Floats, height: int) -> None:
    n, root = len(f.mean), f.root
    for i in range(n):
        for j in range(n):
            root[i * n + j] = corner[j * height + i] if j >= i else 0.0


def about_centre(values: Floats, stride: int, count: int, spreads: Floats) -> float:
    """The mean over the sigma points. `spreads` gets the outer ones' weighted distances from the central one."""
    total = 0.0
    for j in range(count):
        distance = values[(1 + j) * stride] - values[0]
        total += distance
        spreads[j] = sqrt(WEIGHT) * distance
    return values[0] + WEIGHT * total


def predict(f: State) -> None:
    n, size = len(f.mean), len(f.work) // f.groups
    for i in range(n):
        points, column = f.points[i * (2 * n + 1) :], f.matrix[i * 3 * n :]
        if i < f.own:
            moved = f.work[(f.places[i] - 1) * LANES :]
            for copy in range(2 * n + 1):
                points[copy] = moved[copy // LANES * size + copy % LANES]
        f.mean[i] = min(max(about_centre(points, 1, 2 * n, column), f.lower[i]), f.upper[i])
        for j in range(n):
            column[2 * n + j] = f.drift[i] if j == i else 0.0
    factor(f.matrix, 3 * n, n)
    keep_root(f, f.matrix, 3 * n)


def admit(f: State, k: int, row: Floats) -> int:
    """Fill a column of the matrix for each measurement that is used, and give their count."""
    n, m, used = len(f.mean), len(f.noise), 0
    for i in range(m):
        column, measured = f.matrix[used * (2 * n + m) :], f.measured[k * m + i]
        for j in range(m):
            column[j] = f.noise[i] / sqrt(f.counts[k * m + i]) if j == i else 0.0
        predicted = about_centre(f.out[i:], m + f.watched, 2 * n, column[m:])
        deviation = sqrt(dot(column, column, 2 * n + m))
        scaled = abs(measured - predicted) / deviation
        if scaled >= 0:  # which NaN is not
            f.rejected[i] = f.rejected[i] + 1 if scaled > f.gate else 0
        is_used = scaled < _INFINITY and not 0 < f.rejected[i] <= MOST_REJECTED
        row[i], row[m + i], row[2 * m + i], row[3 * m + i] = measured, predicted, deviation, is_used
        f.errors[used] = measured - predicted
        used += is_used
    return used


def update(f: State, k: int, row: Floats) -> None:
    n, m, matrix, errors = len(f.mean), len(f.noise), f.matrix, f.errors
    used, height = admit(f, k, row[3:]), 2 * n + m
    row[1], row[2] = 0.0, 1.0
    if not used:
        return
    for i in range(n):
        column = matrix[(used + i) * height :]
        for j in range(m):
            column[j] = 0.0
        for j in range(n):
            column[m + j] = sqrt(WEIGHT) * (SPREAD * f.root[j * n + i])
            column[m + n + j] = -column[m + j]
    factor(matrix, height, used + n)
    for i in range(used):
        errors[i] = (errors[i] - dot(matrix[i * height :], errors, i)) / matrix[i * height + i]
        row[1] += errors[i] * errors[i]
        row[2] *= abs(matrix[i * height + i])
    for i in range(n):
        gains = matrix[(used + i) * height :]
        f.mean[i] = min(max(f.mean[i] + dot(errors, gains, used), f.lower[i]), f.upper[i])
        spread = sqrt(dot(gains[used:], gains[used:], i + 1))
        for j in range(used):
            f.learnt[i] = max(f.learnt[i], abs(gains[j]) / (spread + _TINY))
    keep_root(f, matrix[used * height + used :], height)


def report(f: State, k: int, row: Floats) -> None:
    n, m, estimates = len(f.mean), len(f.noise), len(f.reported)
    means, spreads = row[3 + 4 * m :], row[3 + 4 * m + estimates + f.watched :]
    row[0] = k * f.sample_time
    for i in range(estimates):
        place, total = f.reported[i], 0.0
        for j in range(n):
            total += f.root[j * n + place] * f.root[j * n + place]
        means[i], spreads[i] = f.mean[place], sqrt(total)
    for i in range(f.watched):
        means[estimates + i] = about_centre(f.out[m + i :], m + f.watched, 2 * n, f.matrix)
        spreads[estimates + i] = sqrt(dot(f.matrix, f.matrix, 2 * n))
