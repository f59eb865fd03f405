"""A trust region on models of the objective and of each constraint."""

from islands.methods.sqp.method import SQP

__all__ = ["SQP"]
