"""Methods in NumPy that fit a model to a log of evaluations, and may take milliseconds a point."""

from islands.methods.modelling.log import Log
from islands.methods.modelling.method import Modelling
from islands.methods.modelling.workbench import Workbench

__all__ = ["Log", "Modelling", "Workbench"]
