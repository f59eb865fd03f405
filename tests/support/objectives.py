"""Objectives for tests of single layers, and a simulator with many outputs."""

import dataclasses

import numpy as np

from islands.api.front import settings_for

SPACE = {"width": (0.1, 10), "bias": (0.1, 5)}
REQUIRED = {"gain": (20, None)}
#: The least power with that gain, at a width of 4 and a bias of 1.
LEAST_POWER = 8.0


def with_objectives(signs, **keywords):
    """The checked form of a problem of one variable, with an objective for each sign."""
    return dataclasses.replace(settings_for(sum, [(0, 99)], **keywords).objective, signs=signs)


def amplifier(p):
    """It serves single points and batches."""
    return {
        "power": p["width"] + 4 * p["bias"],
        "gain": 10 * np.sqrt(p["width"] * p["bias"]),
        "corner": np.where(p["bias"] < 2, "slow", "=fast")[()],
        "fingers": np.ceil(p["width"]).astype(int),
    }
