"""Preconditioning where the constraints' Jacobian is too large to form.

The matrix is ``c I + J' D J``. Bounds add a diagonal to it, in the right basis. Of other blocks the
stiffest rows are kept exactly, and the rest enter through an estimate of their diagonal.
"""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ipm_ext._core.hermitian import adjoint, apply_function, diagonal
from ipm_ext._core.types import Array, Operator, Vector
from ipm_ext._problems.constraints.bounds import EntryBounds
from ipm_ext._problems.constraints.loewner import LoewnerBound
from ipm_ext._solvers.primal_dual import Semidefinite
from ipm_ext._solvers.primal_dual.system import LowRank
from ipm_ext.spaces._positive_definite import MatrixFrame

if TYPE_CHECKING:
    from ipm_ext._problems.constrained.model import ProgramModel

_MAX_ROWS, _MAX_ROW_ENTRIES = 1000, 2e7
_PROBES = 6


def stiffness_inverse(model: "ProgramModel", curvature: float, root: Operator) -> Operator:
    """Approximate the inverse of ``curvature * I + J' D J``, where ``root`` applies D's root."""
    program, size = model.program, len(model.gradient)
    frame: Any = model.frame
    base, rows, squares = np.full(size, curvature), [np.empty((0, size))], []

    def rooted(own: slice, values: Vector) -> Vector:
        padded = np.zeros_like(program.units)
        padded[own] = values
        return root(padded / program.units)[own]

    for block, part, own in zip(program.constraints, model.parts, program.slices, strict=True):
        inner, count, scale = getattr(block, "inner", block), len(part.values), partial(rooted, own)
        if isinstance(inner, EntryBounds) and inner.geometry.entrywise:
            first = 0 if inner is block else frame.slices[block.position].start
            base[first + inner.entries] += scale(part.apply(np.ones(size))) ** 2
        elif isinstance(block, LoewnerBound) and _holds_every_matrix(frame):
            identity = frame.basis.flatten(np.eye(frame.basis.n))
            squares.append(frame.basis.unflatten(part.adjoint(scale(scale(part.apply(identity))))))
        elif not isinstance(block.cone, Semidefinite):
            roots = scale(np.ones(count))
            stiffness = (roots * program.units[own]) ** 2
            stiffest = np.argsort(-stiffness)[: min(_MAX_ROWS, int(_MAX_ROW_ENTRIES / size) + 1)]
            stiffest = stiffest[stiffness[stiffest] > curvature]
            rows += [part.adjoint(roots * np.eye(1, count, index)[0])[None] for index in stiffest]
            roots[stiffest] = 0
            if roots.any():
                signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, count))
                base += np.mean([part.adjoint(roots * sign) ** 2 for sign in signs], axis=0)
    if squares:
        whiten = _congruence_whitener(frame, float(np.median(base)), squares)
    else:
        whiten = partial(np.multiply, base**-0.5)
    low_rank = LowRank(whiten(np.vstack(rows)).T).inverse(1.0)
    return lambda rhs: whiten(low_rank(whiten(rhs)))


def _holds_every_matrix(frame: Any) -> bool:
    return isinstance(frame, MatrixFrame) and frame.basis._mirror is None


def _congruence_whitener(frame: MatrixFrame, curvature: float, squares: list[Array]) -> Operator:
    """Return the inverse root of ``U -> curvature U + sum A U A``, given each ``A^2``.

    Each A is large only where its bound is active, so one basis nearly diagonalises them all.
    """
    matrices = [apply_function(lambda w: np.sqrt(np.abs(w)), square) for square in squares]
    vectors = np.linalg.eigh(sum((-1) ** i * matrix for i, matrix in enumerate(matrices)))[1]
    spectra = np.array([diagonal(adjoint(vectors) @ matrix @ vectors) for matrix in matrices])
    gains = (curvature + spectra.T @ spectra) ** -0.5

    def whiten(u: Vector) -> Vector:
        rotated = adjoint(vectors) @ frame.basis.unflatten(u) @ vectors
        return frame.basis.flatten(vectors @ (gains * rotated) @ adjoint(vectors))

    return whiten
