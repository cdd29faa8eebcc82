"""The Kempf-Ness function, and the representations that it is built on."""

from ipm_ext.functions._kempf_ness.actions import (
    ConjugationAction,
    LeftRightAction,
    TensorAction,
    TorusAction,
)
from ipm_ext.functions._kempf_ness.function import KempfNess
from ipm_ext.functions._kempf_ness.representation import Representation

__all__ = [
    "ConjugationAction",
    "KempfNess",
    "LeftRightAction",
    "Representation",
    "TensorAction",
    "TorusAction",
]
