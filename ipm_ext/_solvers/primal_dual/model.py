"""What the method needs to know of a problem at one point, and what it reports."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from ipm_ext._core.types import Operator, Vector
from ipm_ext.spaces import Frame


class Model(ABC):
    """The cost f, the constraints g and their derivatives in one frame.

    Attributes
    ----------
    cost, values
        f and g. If one is not finite, nothing else is used.
    gradient
        The gradient of f.
    jacobian
        The gradients of g as rows. Where that is too large it is ``None``, and `apply`, `adjoint`
        and `preconditioner` stand in for it.
    dense_dimension
        Up to this dimension `hessian_matrix` is cheaper than conjugate gradients.
    redundant
        Whether the frame has more coordinates than dimensions, so that `project` matters.
    """

    frame: Frame
    cost: float
    values: Vector
    dense_dimension = 40
    redundant = False

    @property
    @abstractmethod
    def gradient(self) -> Vector: ...

    @property
    @abstractmethod
    def jacobian(self) -> Vector | None: ...

    @abstractmethod
    def hessian(self, multipliers: Vector) -> Operator:
        """Return the Hessian of the Lagrangian ``f + multipliers @ g``."""

    def hessian_matrix(self, multipliers: Vector) -> Vector:
        """Return that Hessian as a dense matrix."""
        hessian = self.hessian(multipliers)
        return np.array([hessian(self.project(u)) for u in np.eye(len(self.gradient))])

    def apply(self, u: Vector) -> Vector:
        """Return the derivative of g along ``u``."""
        assert self.jacobian is not None
        return self.jacobian @ u

    def adjoint(self, multipliers: Vector) -> Vector:
        """Return the gradient of ``multipliers @ g``."""
        assert self.jacobian is not None
        return multipliers @ self.jacobian

    def project(self, u: Vector) -> Vector:
        """Return the tangent part of ``u``."""
        return u

    def preconditioner(self, curvature: float, root: Operator) -> Operator:
        """Approximate the inverse of ``curvature * I + J' D J``; ``root`` applies D's root."""
        return self.project


M = TypeVar("M", bound=Model)


@dataclass(frozen=True, eq=False)
class Iterate(Generic[M]):
    """A primal-dual point. Slacks and multipliers are strictly inside the cone.

    ``step`` is the length of the step that led here, and ``None`` at the start.
    """

    model: M
    slacks: Vector
    multipliers: Vector
    step: float | None = None

    @cached_property
    def dual_residual(self) -> Vector:
        """The gradient of the Lagrangian."""
        return self.model.gradient + self.model.adjoint(self.multipliers)

    @cached_property
    def primal_residual(self) -> Vector:
        """How far the slacks are from ``-g``."""
        return self.model.values + self.slacks

    @cached_property
    def gap(self) -> float:
        """The complementarity of slacks and multipliers."""
        return float(self.slacks @ self.multipliers)
