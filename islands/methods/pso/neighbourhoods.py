"""Who informs whom within a swarm.

A particle's neighbourhood is its clique, which includes itself, and its links. In this form the
tables and the search for each neighbourhood's best are linear in the swarm's size.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from islands import _graphs
from islands.kernels import philox


class Neighbourhoods(NamedTuple):
    """Clique c is particles ``clique_starts[c]`` to ``clique_starts[c + 1]`` - 1."""

    clique_starts: NDArray[np.int64]
    links: NDArray[np.int64]  # (particle, link); a particle that lacks a link names itself


def _clique(size: int) -> Neighbourhoods:
    return Neighbourhoods(np.array([0, size]), np.empty((size, 0), np.int64))


def _ring(size: int) -> Neighbourhoods:
    return Neighbourhoods(np.arange(size + 1), _graphs.ring(size))


def _torus(size: int) -> Neighbourhoods:
    return Neighbourhoods(np.arange(size + 1), _graphs.torus(size))


def _cluster(size: int) -> Neighbourhoods:
    """isqrt(size) cliques. Member b of clique a is linked to member a of clique b."""
    cliques = math.isqrt(size)
    starts = np.arange(cliques + 1) * size // cliques
    ends = starts[:-1, None] + np.arange(cliques)
    links = np.arange(size)
    links[ends] = ends.T
    return Neighbourhoods(starts, links.reshape(size, 1))


NEIGHBOURHOODS: dict[str, Callable[[int], Neighbourhoods]] = {
    "clique": _clique,
    "ring": _ring,
    "torus": _torus,
    "cluster": _cluster,
    "growing": _ring,  # and the edges of edge_births
}


def edge_births(key: int, size: int) -> NDArray[np.int32]:
    """For DSPSO: the edges that a ring lacks, numbered from 1 in a random order; others are 0."""
    births = np.zeros((size, size), np.int32)
    first, second = np.triu_indices(size, 2)
    missing = second - first < size - 1
    order = philox.uniform(key, philox.EDGES, 0, int(missing.sum())).argsort(kind="stable")
    births[first[missing][order], second[missing][order]] = np.arange(1, len(order) + 1)
    return births + births.T
