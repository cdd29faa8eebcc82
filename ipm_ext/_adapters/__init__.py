"""From a geomstats space or a pymanopt manifold to a `Space` in the same coordinates."""

from ipm_ext._adapters.table import UnsupportedSpaceError, adapt, register_adapter

__all__ = ["UnsupportedSpaceError", "adapt", "register_adapter"]
