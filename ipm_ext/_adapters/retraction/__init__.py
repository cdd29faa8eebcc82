"""Frames and derivatives on any pymanopt manifold, with or without an adapter."""

from typing import Any

from pymanopt import manifolds

from ipm_ext._adapters.retraction.adapted import AdaptedGeometry
from ipm_ext._adapters.retraction.geometry import Arrays, Geometry, Kind, leaves
from ipm_ext._adapters.retraction.host import HostGeometry
from ipm_ext._adapters.retraction.product import ProductGeometry
from ipm_ext._adapters.table import UnsupportedSpaceError, adapt
from ipm_ext.spaces import Product

__all__ = ["Arrays", "Geometry", "Kind", "geometry_of", "leaves"]


def geometry_of(manifold: Any, example: Any = None) -> Geometry:
    """Use the native space where there is one, and the manifold's own retraction elsewhere.

    ``example`` is a point of the manifold; only those without an adapter need one.
    """
    if type(manifold) in (Product, manifolds.Product):
        factors = manifold.factors if isinstance(manifold, Product) else manifold.manifolds
        examples = [None] * len(factors) if example is None else example
        pairs = zip(factors, examples, strict=True)
        return ProductGeometry(manifold, [geometry_of(*pair) for pair in pairs])
    try:
        return AdaptedGeometry(adapt(manifold))
    except UnsupportedSpaceError:
        return HostGeometry(manifold, example)
