"""A user's own functions of a point's entries, and their derivatives in a frame."""

from ipm_ext.functions._user.autodiff import AutogradMap
from ipm_ext.functions._user.cost import UserCost, autograd_source
from ipm_ext.functions._user.curvature import CheckedHessians, ambient_hessian
from ipm_ext.functions._user.declared import Cost
from ipm_ext.functions._user.values import evaluate_safely

__all__ = [
    "AutogradMap",
    "CheckedHessians",
    "Cost",
    "UserCost",
    "ambient_hessian",
    "autograd_source",
    "evaluate_safely",
]
