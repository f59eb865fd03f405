"""Particle swarm optimization (GIPSO: Karpenko and Seliverstov, 2010), on the CPU and on a GPU.

An island's progress is its count of evaluations: with ``size`` particles, evaluation ``e`` is
that of particle ``e % size`` in iteration ``e // size``. Iteration 0 evaluates the starting
points. Work can stop and go on at any evaluation without changing what follows.
"""

from islands.methods.pso.settings import PSO

__all__ = ["PSO"]
