"""All that one simulation holds."""

from tunewright.plants.compiled.records import Floats, Ints, Record, Routine

ROUTINES = SETUP, RATE, MOVE, NEWTON, MEASURE = range(5)  # of the model
SOUND, UNDEFINED, STALLED, RAN_AWAY, HISTORY_FULL, STOPPED = range(6)
INFINITY = float("inf")
SAME_TIME = 1e-7  # of a sample; what is due this soon before one happens with it


class Run(Record):
    # The model's workspace, and its parts by the names that `Modes` gives them.
    model: Routine
    work: Floats
    time: Floats
    states: Floats
    inputs: Floats
    parameters: Floats
    memory: Floats
    roots: Floats  # the end of `memory`
    past: Floats
    through: Floats
    past_slopes: Floats
    latches: Floats
    modes: Floats
    flags: Floats
    results: Floats  # the next five, end to end
    rates: Floats
    fed: Floats
    guards: Floats
    turning: Floats
    signals: Floats
    kept: Floats
    moved: Floats
    residuals: Floats
    correction: Floats
    branches: Floats
    lengths: Floats

    # The task.
    sample_time: float
    drive: Floats  # (1 + inputs) × points; row 0 is time
    points: int
    steps: int  # the point to stop at
    ticks: Ints  # whether the controllers move at each point; empty if they do at all
    chosen: Ints
    out: Floats  # chosen signal × point
    shares: Floats  # likewise: what the jumps after each point add to the mean until the next
    swings: Floats  # by chosen signal: how far apart its two sides were, while a switch slid
    cancel: Ints
    is_at_rest: int  # it begins at a steady state, so the controllers' memory is already right
    is_started: int

    # The outcome.
    status: int
    point: int
    lost_block: int  # 1 + one for which no roots were found
    blind_switch: int  # 1 + one that switched too fast to be followed
    evaluations: int

    # Steps.
    now: float
    step: float
    origin: Floats  # the states at `now`
    stages: Floats  # stage × state; the first holds the rates at `now`
    base: Floats
    lowest: Floats
    highest: Floats
    allowed: Floats  # each state's error in a step
    largest: float  # of any state so far
    tableaus: Floats
    is_stiff: int
    stiff_samples: int
    jacobian: Floats
    jacobian_time: float  # when it was last worked out
    factors: Floats
    factored_step: float
    pivots: Ints
    change: Floats

    # Roots.
    members: Ints  # the roots, block by block
    block_ends: Ints
    levels_of: Ints
    searches: Floats
    last_branches: Floats
    first_roots: Floats
    other_roots: Floats  # a solution on another branch
    best_roots: Floats
    direction: Floats
    root_sizes: Floats

    # Switches.
    is_floor: Ints
    is_clocked: Ints
    is_fed_back: Ints
    can_slide: Ints
    follower_ends: Ints
    followers: Ints
    is_deciding: int
    has_crossed: Ints
    burst_counts: Ints
    burst_starts: Floats
    is_blind: int
    before: Floats  # the chosen signals, before a switch
    spare_memory: Floats

    # Sliding.
    sliding: int  # how many do
    sliders: Ints
    levels: Floats  # by switch: the value of its guard that it slides along
    gaps: Floats  # by switch: how far from that the guard last was
    duties: Floats  # by slider: the share of the time on its upper side; negative if it cannot slide
    flipped: Floats  # slider × result: what its upper side changes
    coupling: Floats
    coupling_pivots: Ints

    # What is watched through a step: each switch, then the time that each delay reads, then each delay's input.
    lower: Floats
    upper: Floats
    sizes: Floats
    seen: Floats  # point of the step × watched
    terms: Floats  # watched × Chebyshev term
    trial: Floats
    is_smooth: int
    refinements: int
    longest_step: float

    # Delays.
    history: Floats
    segments: int
    cursors: Ints
    span_starts: Floats
    span_ends: Floats
    last_fed: Floats
    longest: Floats
    is_varying: Ints
    is_held: Ints
    is_recycle: Ints
    varying: int  # how many are
    window: float  # while a sample is taken: the time over which a coming jump is shared with it
