"""The functions of the equation language: their arguments, and what they mean."""

import math
from collections.abc import Mapping
from typing import NamedTuple

DERIVATIVE_FILTER = 10.0  # a pid's filter's time constant is td over this, unless it gives its own n


class Word(NamedTuple):
    arguments: tuple[str, ...]
    meaning: str
    defaults: Mapping[str, float | None] = {}  # None for one that may be left out and then has no value

    def usage(self, name: str) -> str:
        def shown(slot: str) -> str:
            if slot not in self.defaults:
                return slot
            default = self.defaults[slot]
            return f"{slot}=…" if default is None or math.isinf(default) else f"{slot}={default:g}"

        return f"{name}({', '.join(map(shown, self.arguments))})"


_PID_DEFAULTS = {
    **{"td": 0.0, "lo": -math.inf, "hi": math.inf, "bias": 0.0, "b": 1.0, "c": 0.0},
    **{"n": DERIVATIVE_FILTER, "feedforward": 0.0, "track": None, "scan": None},
}
FUNCTIONS: dict[str, Word] = {
    "exp": Word(("x",), "e to the power x."),
    "log": Word(("x",), "The natural logarithm."),
    "log10": Word(("x",), "The logarithm to base 10."),
    "sqrt": Word(("x",), "The square root."),
    "abs": Word(("x",), "The size of x, without its sign."),
    "sin": Word(("x",), "The sine, of radians."),
    "cos": Word(("x",), "The cosine, of radians."),
    "tan": Word(("x",), "The tangent, of radians."),
    "atan": Word(("x",), "The inverse tangent, in radians."),
    "tanh": Word(("x",), "The hyperbolic tangent."),
    "floor": Word(("x",), "The whole number at or below x."),
    "sign": Word(("x",), "1 above zero, -1 below it, and 0 at it."),
    "mod": Word(("x", "m"), "What is left of x after whole multiples of m. mod(time, 60) restarts every 60."),
    "min": Word(("a", "b"), "The lowest of two or more values: a low selector."),
    "max": Word(("a", "b"), "The highest of two or more values: a high selector."),
    "clip": Word(("x", "lo", "hi"), "x, kept between lo and hi."),
    "where": Word(("condition", "a", "b"), "a while the condition holds, and b otherwise."),
    "table": Word(("x", "xs", "ys"), "Straight lines between the points [xs] and [ys], with the ends held."),
    "tf": Word(("u", "num", "den"), "A transfer function, highest power first: tf(u, [2], [30, 1])."),
    "delay": Word(
        ("u", "length", "before", "longest"),
        "Dead time: u as it was a length of time ago. Give longest if the length changes with time.",
        {"before": 0.0, "longest": None},
    ),
    "hysteresis": Word(
        ("x", "low", "high", "start"), "1 once x passes high, until it falls below low.", {"start": 0.0}
    ),
    "sampled": Word(("x", "period"), "x, read once a period and held, as by an analyser."),
    "rate_limit": Word(("u", "rate"), "Follows u, but moves no faster than rate for each unit of time."),
    "backlash": Word(
        ("u", "width"), "Follows u, but after a reversal stands still until u has moved by width."
    ),
    "stiction": Word(
        ("u", "band", "jump"),
        "A sticky valve. After a reversal it sticks until u has moved by band, and then slips by jump.",
    ),
    "pid": Word(
        ("r", "y", "kp", "ti", *_PID_DEFAULTS),
        "A controller in standard form, with set-point r and measurement y. b and c weigh the set-point in P and D, "
        "n filters D, track is the output really applied, and scan is its own scan time.",
        _PID_DEFAULTS,
    ),
}
# The rest of the language, as it is written and what it means.
PHRASES = {
    "der": ("der(x)", "The rate of change of x. It may stand anywhere in an equation."),
    "sum": ("sum(x[i] for i in 1..N)", "Adds up over an index. Both ends count."),
    "for": ("EQUATION for i in 1..N", "Repeats the equation for each stage i. Both ends count."),
    "and": ("a and b", "1 if both hold, else 0."),
    "or": ("a or b", "1 if either holds, else 0."),
    "not": ("not a", "1 if a does not hold, else 0."),
    "time": ("time", "The time since the sequence began."),
    "pi": ("pi", "3.14159…"),
}
RESERVED = ("time", "pi", "der")  # any other word of the language may still be used as a name

VALVES = ("rate_limit", "backlash", "stiction")
LATCHING = ("hysteresis", "sampled", *VALVES)
DYNAMIC = ("tf", "delay", "pid", *LATCHING)  # the elements, which have memory


def explanation(word: str) -> tuple[str, str] | None:
    """How a word of the language is written, and what it means."""
    if word in FUNCTIONS:
        return FUNCTIONS[word].usage(word), FUNCTIONS[word].meaning
    return PHRASES.get(word)
