"""Giving a worker's process random numbers of its own."""

import gc
import random
import sys

import numpy as np

# A generator that the system has seeded has more entropy than any seed which people type.
_UNSEEDED = 2**96


def reseed(is_noisy: bool) -> None:
    """Reseed the generators that the objective's modules made, which all workers have alike.

    Unless the objective ``is_noisy``, one that the user has seeded is left alone, since it may be
    what makes the function the same everywhere.
    """
    for each in gc.get_objects():
        kind = type(each)  # `isinstance` would wake lazy proxies
        if issubclass(kind, np.random.BitGenerator):
            entropy = getattr(each.seed_seq, "entropy", None)
            if is_noisy or (isinstance(entropy, int) and entropy >= _UNSEEDED):
                each.state = kind().state
        elif is_noisy and kind is random.Random:
            each.seed()
    if is_noisy and (torch := sys.modules.get("torch")):
        torch.seed()
