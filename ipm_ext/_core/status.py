"""How a run can end."""

from enum import StrEnum


class Status(StrEnum):
    """How a run ended. Each member equals its lower-case name, as in ``status == "optimal"``."""

    OPTIMAL = "optimal"
    """Proved to be within ``tol`` of the global optimum."""
    STATIONARY = "stationary"
    """A KKT point, with no proof that it is global."""
    INFEASIBLE = "infeasible"
    """No point meets the constraints, or the input cannot be scaled."""
    UNBOUNDED = "unbounded"
    """The cost falls without limit."""
    INACCURATE = "inaccurate"
    """Float64 ran out before ``tol``."""
    MAX_ITERATIONS = "max_iterations"
    """``max_iterations`` or ``max_cost_evaluations`` was reached."""
    MAX_TIME = "max_time"
    """``max_time`` was reached."""
    STOPPED = "stopped"
    """The callback asked to stop."""


class ConvergenceWarning(UserWarning):
    """A run ended with a status other than ``optimal`` or ``stationary``."""
