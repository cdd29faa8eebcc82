"""What a function on a space is, and what evaluating it returns."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from ipm_ext._adapters import adapt
from ipm_ext._core.checks import require_memory
from ipm_ext._core.linear import conjugate_gradient, factorize
from ipm_ext._core.types import Operator, Point, Vector
from ipm_ext.spaces import Frame, Space

#: Up to this dimension a dense Hessian is cheaper than conjugate gradients.
DENSE_DIMENSION = 40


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
        require_memory(16 * dim**2, f"a dense {dim} x {dim} Hessian", "use Hessian products")
        return np.array([self.hessian(u) for u in np.eye(dim)]).reshape(dim, dim)

    def solve(self, rhs: Vector, rtol: float = 1e-12) -> Vector:
        """Apply the inverse of a positive definite Hessian, to relative accuracy ``rtol``."""
        if len(rhs) <= DENSE_DIMENSION:
            return self._dense_inverse(rhs)
        return conjugate_gradient(self.hessian, rhs, rtol).vector

    @cached_property
    def _dense_inverse(self) -> Operator:
        return factorize(self.hessian_matrix())


class Function(ABC):
    """A smooth function on a space.

    Parameters
    ----------
    space : geomstats space, pymanopt manifold or ipm_ext.spaces.Space
        Where the function lives. Points are in this space's coordinates.

    Attributes
    ----------
    alpha : float or None
        The self-concordance constant, where one is known.
    strong_convexity : float
        A lower bound on the Hessian's eigenvalues.
    compatibility : (float, float) or None
        ``(b1, b2)`` such that, for the Hessian H and its covariant derivative T,
        ``|T(w, u, u)| <= 2 b1 |w| H(u, u) + 2 b2 |u| sqrt(H(w, w) H(u, u))``.
    """

    alpha: float | None = None
    strong_convexity: float = 0.0
    compatibility: tuple[float, float] | None = None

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
