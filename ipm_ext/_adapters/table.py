"""The table of foreign spaces and metrics, each with its native equivalent.

Rows match exact classes, since a subclass may have another metric. They are named by strings so
that geomstats, which is slow to import, is never imported here.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

from ipm_ext._adapters.chart import Logarithmic, UserChart
from ipm_ext._adapters.hyperbolic_models import HalfSpace, PoincareBall
from ipm_ext._adapters.layouts import Joined, Stacked
from ipm_ext._adapters.matrix_charts import LogEuclidean, PowerAffine
from ipm_ext._core.types import Array, Point
from ipm_ext.spaces import Flat, Hyperbolic, PositiveDefinite, Product, Space

Isometry: TypeAlias = tuple[Space, Callable[[Array], Point], Callable[[Point], Array]]


class UnsupportedSpaceError(TypeError):
    """The space, or its metric, has no adapter."""


def _stacked(base: PositiveDefinite | Hyperbolic, count: int) -> Space:
    return base if count == 1 else Stacked(base, count)


def _positive(*shape: int) -> Space:
    return Logarithmic(Flat(*shape), shape)


def _log_euclidean(space: Any, metric: Any, *, is_complex: bool) -> Space:
    image_metric = metric.image_space.metric
    if _name(image_metric, "geomstats") not in ("MatricesMetric", "ComplexMatricesMetric"):
        raise _unsupported(metric, image_metric)
    return LogEuclidean(PositiveDefinite(space.n, complex=is_complex))


def _power_affine(space: Any, metric: Any) -> Space:
    image = adapt(metric.image_space)
    if not isinstance(image, PositiveDefinite):
        raise _unsupported(metric, metric.image_space.metric)
    return PowerAffine(image, float(metric.diffeo.power))


def _product(space: Any, metric: Any) -> Space:
    pairs = zip(space.factors, metric.factors, strict=True)
    return Joined([_adapt_geomstats(*pair) for pair in pairs], space.shape)


def _copies(space: Any, metric: Any) -> Space:
    base = adapt(space.base_manifold)
    if metric.scales is None and isinstance(base, PositiveDefinite | Hyperbolic):
        return Stacked(base, space.n_copies)
    scales = [1.0] * space.n_copies if metric.scales is None else metric.scales
    return Joined([base.scaled(float(scale)) for scale in scales], space.shape)


_PYMANOPT: dict[str, Callable[[Any], Space]] = {
    "SymmetricPositiveDefinite": lambda m: _stacked(PositiveDefinite(m._n), m._k),
    "HermitianPositiveDefinite": lambda m: _stacked(PositiveDefinite(m._n, complex=True), m._k),
    "SpecialHermitianPositiveDefinite": lambda m: _stacked(
        PositiveDefinite(m._n, complex=True, unit_determinant=True), m._k
    ),
    "PoincareBall": lambda m: _stacked(PoincareBall(m._n), m._k),
    "Positive": lambda m: _positive(m._m, m._n) if m._k == 1 else _positive(m._k, m._m, m._n),
    "Euclidean": lambda m: Flat(*m._shape),
    "Product": lambda m: Product([adapt(factor) for factor in m.manifolds]),
}

_GEOMSTATS: dict[tuple[str, str], Callable[[Any, Any], Space]] = {
    ("SPDMatrices", "SPDAffineMetric"): lambda s, _: PositiveDefinite(s.n),
    ("SPDMatrices", "SPDPowerMetric"): _power_affine,
    ("SPDMatrices", "SPDLogEuclideanMetric"): lambda s, m: _log_euclidean(s, m, is_complex=False),
    ("HPDMatrices", "HPDAffineMetric"): lambda s, _: PositiveDefinite(s.n, complex=True),
    ("HPDMatrices", "HPDLogEuclideanMetric"): lambda s, m: _log_euclidean(s, m, is_complex=True),
    ("Hyperboloid", "HyperboloidMetric"): lambda s, _: Hyperbolic(s.dim),
    ("PoincareBall", "PoincareBallMetric"): lambda s, _: PoincareBall(s.dim),
    ("PoincareHalfSpace", "PoincareHalfSpaceMetric"): lambda s, _: HalfSpace(s.dim),
    ("PositiveReals", "PositiveRealsMetric"): lambda _, __: _positive(1),
    ("Euclidean", "CanonicalEuclideanMetric"): lambda s, _: Flat(s.dim),
    ("Matrices", "MatricesMetric"): lambda s, _: Flat(*s.shape),
    ("ProductManifold", "ProductRiemannianMetric"): _product,
    ("NFoldManifold", "NFoldMetric"): _copies,
    ("PoincarePolydisk", "PoincarePolydiskMetric"): _copies,
    ("PoincarePolydisk", "NFoldMetric"): _copies,
}

_REGISTERED: dict[type, Callable[[Any], Space | Isometry]] = {}

_POSITIVELY_CURVED = (
    "Sphere",
    "sphere",
    "BuresWasserstein",
    "Stiefel",
    "Grassmann",
    "Oblique",
    "SpecialOrthogonal",
    "Unitary",
    "PSDFixedRank",
)


def register_adapter(kind: type, adapter: Callable[[Any], Space | Isometry]) -> None:
    """Teach every entry point a further space.

    Parameters
    ----------
    kind : type
        The class of a manifold, or of a geomstats metric. Its subclasses do not match.
    adapter : callable
        Takes the user's space. Returns a space from `ipm_ext.spaces` with the same points and
        metric, or ``(native, to_native, from_native)``: such a space, an isometry that maps one
        point to it, and that isometry's inverse.

    Notes
    -----
    Certificates are only as true as the isometry: test it against your own distance.
    """
    if not isinstance(kind, type) or not callable(adapter):
        raise TypeError("register_adapter takes a class, and a function of one of its spaces")
    _REGISTERED[kind] = adapter


def adapt(space: Any) -> Space:
    """Return the `Space` with the same points and metric as the user's."""
    if isinstance(space, Space):
        return space
    if isinstance(space, type):
        raise TypeError(f"space must be an instance, such as {space.__name__}(3), not the class")
    if type(space) in _REGISTERED:
        return _from_user(type(space), space)
    if hasattr(space, "equip_with_metric"):
        if not hasattr(space, "metric"):
            raise UnsupportedSpaceError(
                f"this {type(space).__name__} has no metric; call its equip_with_metric first"
            )
        return _adapt_geomstats(space, space.metric)
    if row := _PYMANOPT.get(_name(space, "pymanopt")):
        return row(space)
    raise _unsupported(space)


def _adapt_geomstats(space: Any, metric: Any) -> Space:
    if _name(metric, "geomstats") == "ScalarProductMetric":
        return _adapt_geomstats(space, metric.underlying_metric).scaled(float(metric.scale))
    if type(metric) in _REGISTERED:
        return _from_user(type(metric), space)
    if row := _GEOMSTATS.get((_name(space, "geomstats"), _name(metric, "geomstats"))):
        return row(space, metric)
    raise _unsupported(space, metric)


def _from_user(kind: type, space: Any) -> Space:
    match _REGISTERED[kind](space):
        case Space() as native:
            return native
        case (Space() as native, to_native, from_native):
            return UserChart(native, to_native, from_native)
    raise TypeError(
        f"the adapter for {kind.__name__} must return a space from ipm_ext.spaces, "
        "or (space, to_native, from_native)"
    )


def _name(instance: Any, package: str) -> str:
    """Return the name of an object's class, if that package defines it."""
    kind = type(instance)
    return kind.__name__ if kind.__module__.partition(".")[0] == package else ""


def _unsupported(*objects: Any) -> UnsupportedSpaceError:
    label = " with ".join(type(item).__name__ for item in objects)
    if any(word in label for word in _POSITIVELY_CURVED):
        cause = "has positive curvature, so distance is not convex and nothing can be certified"
    elif all(_name(item, "geomstats") or _name(item, "pymanopt") for item in objects):
        cause = "is not recognised"
    else:
        cause = "is not recognised (a subclass is never taken for its parent)"
    geomstats = ", ".join(f"{space} ({metric})" for space, metric in _GEOMSTATS)
    return UnsupportedSpaceError(
        f"{label} {cause}. These spaces work: ipm_ext.spaces; pymanopt's {', '.join(_PYMANOPT)}; "
        f"geomstats' {geomstats}, also under ScalarProductMetric. "
        "ipm_ext.register_adapter adds your own."
    )
