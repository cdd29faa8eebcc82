"""Products, whose factors may be of either sort."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from pymanopt.manifolds.product import _ProductTangentVector

from ipm_ext._adapters.retraction.geometry import Arrays, Geometry
from ipm_ext._core.types import Point, Vector
from ipm_ext.spaces import Product, Space
from ipm_ext.spaces._product import ProductFrame, consecutive_slices


class ProductGeometry(Geometry):
    """A point is a list, one item a factor."""

    def __init__(self, manifold: Any, factors: Sequence[Geometry]) -> None:
        self._factors = tuple(factors)
        self._slices = consecutive_slices([factor.size for factor in factors])
        self._arguments = consecutive_slices(getattr(manifold, "point_layout", [1] * len(factors)))
        self.size = self._slices[-1].stop
        self.redundant = any(factor.redundant for factor in factors)
        self.embedded = all(factor.embedded for factor in factors)
        if all(factor.space for factor in factors):
            self.space = self.require_space()

    @property
    def factors(self) -> tuple[Geometry, ...]:
        return self._factors

    def _each(self, frame: ProductFrame, *sequences: Sequence[Any]) -> Iterator[Any]:
        return zip(self._factors, frame.parts, *sequences, strict=True)

    def require_space(self) -> Space:
        return Product([factor.require_space() for factor in self._factors])

    def frame(self, point: Point, name: str) -> ProductFrame:
        if not hasattr(point, "__len__") or len(point) != len(self._factors):
            raise ValueError(f"{name} must be a list of {len(self._factors)} items, one a factor")
        parts = (
            factor.frame(item, f"factor {position} of {name}")
            for position, (factor, item) in enumerate(zip(self._factors, point, strict=True))
        )
        return ProductFrame(tuple(parts), self._slices)

    def point(self, frame: ProductFrame) -> Point:
        return [factor.point(part) for factor, part in self._each(frame)]

    def tangent(self, frame: ProductFrame, u: Vector) -> Point:
        each = self._each(frame, self._slices)
        return _ProductTangentVector(factor.tangent(part, u[own]) for factor, part, own in each)

    def coordinates(self, frame: ProductFrame, tangent: Point) -> Vector:
        each = self._each(frame, tangent)
        return np.concatenate([factor.coordinates(part, item) for factor, part, item in each])

    def ambient(self, frame: ProductFrame, tangent: Point) -> Arrays:
        each = self._each(frame, tangent)
        return [array for factor, part, item in each for array in factor.ambient(part, item)]

    def pullback(self, frame: ProductFrame, gradient: Arrays) -> Vector:
        each = self._each(frame, self._arguments)
        return np.concatenate([factor.pullback(part, gradient[own]) for factor, part, own in each])

    def hessian(
        self, frame: ProductFrame, gradient: Arrays, change: Arrays, tangent: Point
    ) -> Vector:
        each = self._each(frame, self._arguments, tangent)
        return np.concatenate(
            [factor.hessian(part, gradient[i], change[i], item) for factor, part, i, item in each]
        )

    def project(self, frame: ProductFrame, u: Vector) -> Vector:
        each = self._each(frame, self._slices)
        return np.concatenate([factor.project(part, u[own]) for factor, part, own in each])

    def carry(self, source: ProductFrame, target: ProductFrame, u: Vector) -> Vector:
        each = self._each(source, target.parts, self._slices)
        return np.concatenate([factor.carry(old, new, u[own]) for factor, old, new, own in each])
