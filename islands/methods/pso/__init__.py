"""Particle swarm optimization: its settings, and its cohorts on the CPU and on a GPU."""

from islands.methods.pso.settings import PSO

__all__ = ["PSO"]
