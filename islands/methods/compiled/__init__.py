"""What BFGS, CMA-ES, L-SHADE and the coordinate search share.

Each proposes a batch of points and then learns their values, all in compiled code. Such a method
is a subclass of :class:`Compiled`, a struct whose first field is the ``IslandCore`` of ``state``,
and a C function ``step(address, table, request)``. The kernels in ``season`` run any of them.
"""

from islands.methods.compiled.method import Compiled

__all__ = ["Compiled"]
