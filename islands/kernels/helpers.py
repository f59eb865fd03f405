"""Functions that only kernels call.

Use ``jit.inline`` instead for code on lanes, which is fast only if it is merged into its caller.
"""

from typing import cast

from islands.kernels.jit import OPTIONS, Function
from islands.kernels.pipeline import Callee


def helper(function: Function) -> Function:
    """LLVM decides whether to merge ``function`` into its callers. Python cannot call it."""
    return cast(Function, Callee(function, **OPTIONS))
