"""A cost under constraints, by the primal-dual method."""

from ipm_ext._problems.constrained.audit import audited
from ipm_ext._problems.constrained.judge import ConstrainedReport
from ipm_ext._problems.constrained.model import Program
from ipm_ext._problems.constrained.plan import constrained_plan

__all__ = ["ConstrainedReport", "Program", "audited", "constrained_plan"]
