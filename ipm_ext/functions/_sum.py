"""Sums and positive multiples."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from ipm_ext._core.types import Vector
from ipm_ext.functions._base import Evaluation, Function, Outside, require_same_space
from ipm_ext.spaces import Frame


class SumEvaluation(Evaluation):
    """A sum of evaluations in one frame, each with a non-negative factor."""

    def __init__(self, terms: Sequence[tuple[float, Evaluation]]) -> None:
        self.terms = terms
        self._curved = [(factor, term) for factor, term in terms if factor and not term._is_affine]
        self._is_affine = not self._curved
        self.frame = terms[0][1].frame
        self.value = float(sum(factor * term.value for factor, term in terms))

    @cached_property
    def gradient(self) -> Vector:
        return np.asarray(sum(factor * term.gradient for factor, term in self.terms))

    def hessian(self, u: Vector) -> Vector:
        return sum((factor * term.hessian(u) for factor, term in self._curved), np.zeros(len(u)))

    def third(self, w: Vector, u: Vector) -> Vector:
        return sum((factor * term.third(w, u) for factor, term in self._curved), np.zeros(len(u)))

    def hessian_matrix(self) -> Vector:
        if self._is_affine:
            return super().hessian_matrix()
        return np.asarray(sum(factor * term.hessian_matrix() for factor, term in self._curved))

    def solve(self, rhs: Vector, rtol: float = 1e-12) -> Vector:
        if len(self._curved) == 1:  # It may know a faster way.
            factor, term = self._curved[0]
            return term.solve(rhs, rtol) / factor
        return super().solve(rhs, rtol)

    @cached_property
    def _stiff_rows(self) -> Vector:
        return np.vstack([math.sqrt(factor) * term._stiff_rows for factor, term in self.terms])


class DirectSum(Evaluation):
    """A sum of evaluations, one on each factor of a product."""

    def __init__(self, frame: Frame, parts: Sequence[Evaluation], slices: Sequence[slice]) -> None:
        self.frame, self.value = frame, sum(part.value for part in parts)
        self._parts = list(zip(parts, slices, strict=True))

    @cached_property
    def gradient(self) -> Vector:
        return np.concatenate([part.gradient for part, _ in self._parts])

    def hessian(self, u: Vector) -> Vector:
        return np.concatenate([part.hessian(u[own]) for part, own in self._parts])

    def third(self, w: Vector, u: Vector) -> Vector:
        return np.concatenate([part.third(w[own], u[own]) for part, own in self._parts])

    def hessian_matrix(self) -> Vector:
        return np.asarray(block_diag(*(part.hessian_matrix() for part, _ in self._parts)))

    @cached_property
    def _stiff_rows(self) -> Vector:
        return np.asarray(block_diag(*(part._stiff_rows for part, _ in self._parts)))


class Sum(Function):
    """A sum of functions on one space, each with a positive factor."""

    def __init__(self, terms: Sequence[tuple[float, Function]]) -> None:
        super().__init__(terms[0][1].space)
        self._terms = terms
        functions = [function for _, function in terms]
        for function in functions[1:]:
            require_same_space(functions[0], function)
        self.convex = all(function.convex for function in functions)
        self.strong_convexity = 0.0
        if self.convex:
            self.strong_convexity = sum(factor * f.strong_convexity for factor, f in terms)
        pairs = [f.compatibility for f in functions if f.compatibility is not None]
        if len(pairs) == len(terms):
            self.compatibility = max(b1 for b1, _ in pairs), max(b2 for _, b2 in pairs)
        alphas = [factor * f.alpha for factor, f in terms if f.alpha is not None]
        self.alpha = best_alpha(self, min(alphas) if len(alphas) == len(terms) else None)

    def evaluate(self, frame: Frame) -> Evaluation:
        terms = []
        for factor, function in self._terms:
            terms.append((factor, function.evaluate(frame)))
            if terms[-1][1].value == math.inf:
                return Outside(frame)
        return SumEvaluation(terms)


def best_alpha(function: Function, known: float | None) -> float | None:
    """Return the better of a known alpha and the one that compatibility gives.

    With strong convexity c, ``|u| <= sqrt(H(u, u) / c)``, so alpha is at least
    ``c / (b1 + b2)^2``.
    """
    if function.compatibility is None or not function.strong_convexity:
        return known
    total = sum(function.compatibility)
    return max(known or 0, function.strong_convexity / total**2 if total else math.inf)
