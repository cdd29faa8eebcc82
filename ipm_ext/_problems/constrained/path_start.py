"""Where the path-following methods start."""

from ipm_ext._problems.constrained.model import Program
from ipm_ext._problems.constrained.start import NUDGE, is_critical_saddle
from ipm_ext._solvers.path import Path
from ipm_ext.barriers import Barrier
from ipm_ext.spaces import Frame


def off_saddle(program: Program, barrier: Barrier, start: Frame | None) -> Frame | None:
    """If the start is a saddle of the cost, return one beside it, within the Dikin ellipsoid."""
    at = Path(program.objective, barrier).start(start).barrier
    if not is_critical_saddle(program.evaluate(at.frame)):
        return None
    probe = program.geometry.probe(at.frame)
    return at.frame.move(NUDGE / at.local_norm(probe) * probe)
