"""Each measure near one point, as a function of a step from it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tunewright.arrays import Array
from tunewright.case.schema import Case
from tunewright.evaluation import Evaluation
from tunewright.measures.kinds import KINDS, Form, total


@dataclass
class Part:
    """One measure: total(terms + slopes @ step), which is curved although the terms are linear.

    Added to it are `offset + tilt @ step`, for what the terms miss under noise, and for a measure with
    no error signal, half of step @ curvature @ step.
    """

    form: Form
    terms: Array
    slopes: Array  # term × variable
    tilt: Array
    offset: float = 0.0
    curvature: Array | None = None

    def value(self, step: Array) -> float:
        value = total(self.form, self.terms + self.slopes @ step) + self.offset + float(self.tilt @ step)
        return value if self.curvature is None else value + 0.5 * float(step @ self.curvature @ step)

    def smooth(self, step: Array, softness: float) -> tuple[float, Array, Array]:
        """Value and gradient with corners rounded off, and the weight of each term in the curvature."""
        terms = self.terms + self.slopes @ step
        weights: Array
        if self.form == "scalar":
            gradient = self.slopes[0] + self.tilt
            return (
                self.value(step),
                gradient if self.curvature is None else gradient + self.curvature @ step,
                terms[:0],
            )
        if self.form == "squares":
            value, pulls, weights = float(terms @ terms), 2 * terms, np.full(1, 2.0)
        elif self.form == "root":
            value = float(np.sqrt(terms @ terms + 1e-12 * (self.terms @ self.terms) + 1e-200))
            pulls, weights = terms / value, np.full(1, 1 / value)
        else:
            corner = softness * np.abs(self.terms).mean() + 1e-9 * np.abs(self.slopes[0]).max() + 1e-100
            sizes = np.sqrt(terms**2 + corner**2)
            value, pulls = float(sizes.sum() - corner * len(sizes)), terms / sizes
            weights = (1.02 - pulls**2) / sizes  # Newton's, kept from vanishing far from the corner
        return value + self.offset + float(self.tilt @ step), pulls @ self.slopes + self.tilt, weights


class LocalModel:
    def __init__(self, case: Case, centre: Array, evaluation: Evaluation) -> None:
        self.centre, n = centre, len(centre)
        self.parts = {
            name: Part(KINDS[case.measures[name].kind].form, terms, np.zeros((len(terms), n)), np.zeros(n))
            for name, terms in evaluation.errors.items()
        }

    def predict(self, step: Array) -> dict[str, float]:
        return {name: part.value(step) for name, part in self.parts.items()}

    def gradients(self) -> Array:
        """measure × variable."""
        return np.array([part.smooth(0 * self.centre, 1e-3)[1] for part in self.parts.values()])

    def influences(self, step: Array) -> Array:
        """measure × variable: how far the error terms move, in the measure's own form, for `step` of each."""
        return np.array([[total(p.form, c) for c in (p.slopes * step).T] for p in self.parts.values()])

    def move(self, centre: Array, errors: Mapping[str, Array]) -> None:
        self.centre = centre
        for name, part in self.parts.items():
            part.terms = errors[name]
