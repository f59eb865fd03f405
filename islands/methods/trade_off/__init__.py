"""The methods for several objectives. Their islands share the front of each season's finds."""

from islands.methods.trade_off.filling import FrontFilling
from islands.methods.trade_off.nsga2 import NSGA2
from islands.methods.trade_off.weighted import Weighted

__all__ = ["NSGA2", "FrontFilling", "Weighted"]
