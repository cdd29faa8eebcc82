"""What a function on a space is, and what evaluating it returns."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from ipm_ext._adapters import adapt
from ipm_ext._core.checks import finite_array, positive_number, require_memory
from ipm_ext._core.linear import LowRank, conjugate_gradient, factorize
from ipm_ext._core.types import Operator, Point, Vector
from ipm_ext.spaces import Frame, Product, Space

#: Up to this dimension a dense Hessian is cheaper than conjugate gradients.
DENSE_DIMENSION = 40
#: A solve asked for at least this accuracy falls back on the dense Hessian rather than miss it.
_EXACT_SOLVE = 1e-12


class Evaluation(ABC):
    """A function's value and derivatives in one frame. It never changes once made.

    Attributes
    ----------
    frame : Frame
        Where the function was evaluated. All vectors are flat vectors in this frame.
    value : float
        Infinite outside the function's domain, where nothing else may be used.
    """

    frame: Frame
    value: float
    #: Whether the Hessian is known to vanish.
    _is_affine = False

    @property
    @abstractmethod
    def gradient(self) -> Vector:
        """The gradient."""

    @abstractmethod
    def hessian(self, u: Vector) -> Vector:
        """Apply the Hessian to ``u``."""

    def third(self, w: Vector, u: Vector) -> Vector:
        """Return the covariant derivative of the Hessian along ``w``, applied to ``u``."""
        raise NotImplementedError(f"{type(self).__name__} has no third derivative")

    def hessian_matrix(self) -> Vector:
        """Return the Hessian as a dense matrix."""
        dim = len(self.gradient)
        require_dense(dim)
        return np.array([self.hessian(u) for u in np.eye(dim)]).reshape(dim, dim)

    def solve(self, rhs: Vector, rtol: float = _EXACT_SOLVE) -> Vector:
        """Apply the inverse of a positive definite Hessian, to relative accuracy ``rtol``."""
        if len(rhs) > DENSE_DIMENSION and len(self._stiff_rows) < len(rhs):
            solution = conjugate_gradient(self.hessian, rhs, rtol, self._preconditioner)
            if solution.converged or rtol > _EXACT_SOLVE:
                return solution.vector
        return self._dense_inverse(rhs)

    @cached_property
    def newton_step(self) -> Vector:
        """The minimiser of the quadratic model. ``frame.move`` takes the step."""
        return self.solve(-self.gradient)

    def newton_decrement(self, alpha: float = 1.0) -> float:
        """Return the `local_norm` of the Newton step."""
        return math.sqrt(abs(self.gradient @ self.newton_step) / alpha)

    def local_norm(self, u: Vector, alpha: float = 1.0) -> float:
        """Return ``sqrt(H(u, u) / alpha)``, whose unit ball is the Dikin ellipsoid."""
        return math.sqrt(abs(u @ self.hessian(u)) / alpha)

    def dual_norm(self, gradient: Vector) -> float:
        """Return the largest slope of a gradient along a vector with ``H(u, u) = 1``."""
        return math.sqrt(abs(gradient @ self.solve(gradient)))

    @cached_property
    def _dense_inverse(self) -> Operator:
        require_dense(len(self.gradient))
        return factorize(self.hessian_matrix())

    @cached_property
    def _stiff_rows(self) -> Vector:
        """Rows J such that ``J' J`` is the part of the Hessian that blows up at a boundary."""
        return np.empty((0, len(self.gradient)))

    @cached_property
    def _preconditioner(self) -> Operator | None:
        """The inverse of ``c I + J' J``, with c the curvature in a direction that J misses."""
        rows = self._stiff_rows
        if len(rows) == 0:
            return None
        basis = np.linalg.qr(rows.T)[0]
        probe = np.cos(np.arange(len(basis)) ** 2.0)
        probe -= basis @ (probe @ basis)
        curvature = float(probe @ self.hessian(probe) / (probe @ probe))
        return LowRank(rows.T).inverse(curvature) if curvature > 0 else None


class Outside(Evaluation):
    """What a function returns outside its domain: an infinite value, and no derivatives."""

    value = math.inf

    def __init__(self, frame: Frame) -> None:
        self.frame = frame

    @property
    def gradient(self) -> Vector:
        raise ValueError("the point is outside the function's domain, so it has no derivatives")

    def hessian(self, u: Vector) -> Vector:
        return self.gradient


class Function(ABC):
    """A smooth function on a space. ``f + g`` and ``c * f`` work out their own constants.

    Parameters
    ----------
    space : geomstats space, pymanopt manifold or ipm_ext.spaces.Space
        Where the function lives. Points are in this space's coordinates.

    Attributes
    ----------
    convex : bool
        Whether the function is known to be geodesically convex. Bounds rest on this.
    alpha : float or None
        The self-concordance constant, where one is known.
    strong_convexity : float
        A lower bound on the Hessian's eigenvalues.
    compatibility : (float, float) or None
        ``(b1, b2)`` such that, for the Hessian H and its covariant derivative T,
        ``|T(w, u, u)| <= 2 b1 |w| H(u, u) + 2 b2 |u| sqrt(H(w, w) H(u, u))``.
    """

    convex: bool = False
    alpha: float | None = None
    strong_convexity: float = 0.0
    compatibility: tuple[float, float] | None = None

    __array_ufunc__ = None  # So that a numpy scalar leaves the product to `__rmul__`.

    def __init__(self, space: Any) -> None:
        self.space: Space = adapt(space)

    @abstractmethod
    def evaluate(self, frame: Frame) -> Evaluation:
        """Return the value and derivatives in a frame of the function's space."""

    def at(self, point: Point) -> Evaluation:
        """Return the value and derivatives at a point."""
        return self.evaluate(self.space.frame(point))

    def __call__(self, point: Point) -> float:
        """Return the value at a point."""
        return self.at(point).value

    def __add__(self, other: "Function") -> "Function":
        from ipm_ext.functions._sum import Sum  # It is a subclass.

        return Sum([(1.0, self), (1.0, other)]) if isinstance(other, Function) else NotImplemented

    def __radd__(self, other: int) -> "Function":
        """Let the built-in ``sum`` start at 0."""
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __mul__(self, factor: float) -> "Function":
        from ipm_ext.functions._sum import Sum

        return Sum([(positive_number(factor, "the factor on a function"), self)])

    __rmul__ = __mul__


def require_dense(dim: int) -> None:
    """Refuse a dense Hessian that, with its factors, is larger than memory."""
    require_memory(32 * dim**2, f"a dense {dim} x {dim} Hessian", "use a smaller instance")


def require_same_space(first: Function, second: Function) -> None:
    """Refuse two functions whose points or metrics differ."""
    if (repr(first.space), first.space.shape) != (repr(second.space), second.space.shape):
        raise ValueError(
            f"the {type(first).__name__} lives on {first.space}, but the "
            f"{type(second).__name__} on {second.space}; both need the same space and metric"
        )


def tangent_in_frame(space: Space, frame: Any, tangent: Point, name: str) -> Vector:
    """Check a user's tangent vector, and write it in a frame."""
    if isinstance(space, Product):
        space._check_length(tangent, name)
        parts = zip(space.factors, frame.parts, tangent, strict=True)
        return np.concatenate([tangent_in_frame(*part, name) for part in parts])
    array = finite_array(tangent, name, allow_complex=np.iscomplexobj(space.point(frame)))
    if array.shape != space.shape:
        raise ValueError(f"{name} must have shape {space.shape}, got {array.shape}")
    flat = space.coordinates(frame, array)
    if np.abs(space.embed(frame, flat) - array).max() > 1e-5 * np.abs(array).max():
        raise ValueError(f"{name} is not tangent to the space at its point")
    return flat
