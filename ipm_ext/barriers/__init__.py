"""The paper's self-concordant barriers, each carrying its constants."""

from ipm_ext.barriers._base import Barrier, DikinEllipsoid
from ipm_ext.barriers._compatibility import path_alpha
from ipm_ext.barriers._epigraphs import ConeBarrier, EpigraphBarrier
from ipm_ext.barriers._level_sets import BallBarrier, BarycenterBarrier, LevelSetBarrier
from ipm_ext.barriers._point_sets import (
    DistanceEpigraph,
    EnclosingBallBarrier,
    MedianBarrier,
    SquaredDistanceEpigraph,
)

__all__ = [
    "BallBarrier",
    "Barrier",
    "BarycenterBarrier",
    "ConeBarrier",
    "DikinEllipsoid",
    "DistanceEpigraph",
    "EnclosingBallBarrier",
    "EpigraphBarrier",
    "LevelSetBarrier",
    "MedianBarrier",
    "SquaredDistanceEpigraph",
    "path_alpha",
]
