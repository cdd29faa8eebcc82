"""Geodesically convex functions with closed-form derivatives."""

from ipm_ext.functions._base import Evaluation, Function

__all__ = ["Evaluation", "Function"]
