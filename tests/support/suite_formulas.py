"""The basic functions and the three constructions, in plain NumPy, for one point."""

import math

import numpy as np
from numpy import abs, cos, pi, sin, sqrt, sum


def index(z):
    return np.arange(1, len(z) + 1)


def valley(a, b):
    return 100 * (a * a - b) ** 2 + (a - 1) ** 2


def weierstrass(z):
    k = np.arange(21)
    return sum(0.5**k * (cos(2 * pi * 3.0**k * (z[:, None] + 0.5)) - cos(pi * 3.0**k)))


def schwefel(z):
    m = 500 - abs(z) % 500
    outside = np.sign(z) * m * sin(sqrt(m)) - (abs(z) - 500) ** 2 / (10000 * len(z))
    return 418.9828872724338 * len(z) - sum(np.where(abs(z) <= 500, z * sin(sqrt(abs(z))), outside))


def katsuura(z):
    n, scaled = len(z), z[:, None] * 2.0 ** np.arange(1, 33)
    t = sum(abs(scaled - np.floor(scaled + 0.5)) / 2.0 ** np.arange(1, 33), axis=1)
    return 10 / n**2 * (np.prod((1 + index(z) * t) ** (10 / n**1.2)) - 1)


def tail(z):
    return (z @ z / 2 + sum(z)) / len(z) + 0.5


def griewank_rosenbrock(z):
    t = valley(z, np.roll(z, -1))
    return sum(t * t / 4000 - cos(t) + 1)


def schaffer_f6(z):
    q = z * z + np.roll(z, -1) ** 2
    return sum(0.5 + (sin(sqrt(q)) ** 2 - 0.5) / (1 + 0.001 * q) ** 2)


def schaffer_f7(z):
    w = np.hypot(z[:-1], z[1:])
    return np.mean(sqrt(w) * (1 + sin(50 * w**0.2) ** 2)) ** 2


def lunacek(z):
    funnels = min(sum((z - 2.5) ** 2), len(z) + 0.9 * sum((z + 2.5) ** 2))
    return funnels + 10 * sum(1 - cos(2 * pi * (z - 2.5)))


def ackley(z):
    return 20 + np.e - 20 * np.exp(-0.2 * sqrt(np.mean(z * z))) - np.exp(np.mean(cos(2 * pi * z)))


# Scale, offset and formula.
BASICS = {
    "Sphere": (1, 0, lambda z: z @ z),
    "Ellipsoid": (1, 0, lambda z: sum(index(z) * z * z)),
    "Elliptic": (1, 0, lambda z: sum(np.logspace(0, 6, len(z)) * z * z)),
    "Cigar": (1, 0, lambda z: z[0] ** 2 + 1e6 * z[1:] @ z[1:]),
    "Discus": (1, 0, lambda z: 1e6 * z[0] ** 2 + z[1:] @ z[1:]),
    "Rosenbrock": (0.02048, 1, lambda z: sum(valley(z[:-1], z[1:]))),
    "Ackley": (1, 0, ackley),
    "Weierstrass": (0.005, 0, weierstrass),
    "Griewank": (6, 0, lambda z: 1 + z @ z / 4000 - np.prod(cos(z / sqrt(index(z))))),
    "Rastrigin": (0.0512, 0, lambda z: sum(z * z - 10 * cos(2 * pi * z) + 10)),
    "Schwefel": (10, 420.9687462275036, schwefel),
    "Katsuura": (0.05, 0, katsuura),
    "HappyCat": (0.05, -1, lambda z: abs(z @ z - len(z)) ** 0.25 + tail(z)),
    "HGBat": (0.05, -1, lambda z: abs((z @ z) ** 2 - sum(z) ** 2) ** 0.5 + tail(z)),
    "GrieRosen": (0.05, 1, griewank_rosenbrock),
    "SchafferF6": (1, 0, schaffer_f6),
    "Powers": (0.01, 0, lambda z: sqrt(sum(abs(z) ** np.linspace(2, 6, len(z))))),
    "SharpValley": (1, 0, lambda z: z[0] ** 2 + 100 * sqrt(z[1:] @ z[1:])),
    "Step": (1, 0, lambda z: sum(np.floor(z + 0.5) ** 2)),
    "SchafferF7": (1, 0, schaffer_f7),
    "Lunacek": (0.1, 2.5, lunacek),
}
HYBRIDS = {
    "H1": ("Schwefel Rastrigin Elliptic", (0.3, 0.3)),
    "H2": ("Cigar HGBat Rastrigin", (0.3, 0.3)),
    "H3": ("Griewank Weierstrass Rosenbrock SchafferF6", (0.2, 0.2, 0.3)),
    "H4": ("HGBat Discus GrieRosen Rastrigin", (0.2, 0.2, 0.3)),
    "H5": ("SchafferF6 HGBat Rosenbrock Schwefel Elliptic", (0.1, 0.2, 0.2, 0.2)),
    "H6": ("Katsuura HappyCat GrieRosen Schwefel Ackley", (0.1, 0.2, 0.2, 0.2)),
}


def basic(name, u):
    scale, offset, formula = BASICS[name]
    return formula(scale * u + offset) if len(u) else 0.0


def component(name, transform, x):
    y = x - transform.shift if name.endswith("*") else transform.matrix @ (x - transform.shift)
    if name not in HYBRIDS:
        return basic(name.rstrip("*"), y)
    names, shares = HYBRIDS[name]
    cuts = np.cumsum([math.ceil(round(share * len(x), 9)) for share in shares])
    segments = np.split(y[transform.permutation], cuts)
    return sum([basic(*pair) for pair in zip(names.split(), segments, strict=True)])


def raw_value(recipe, transforms, x):
    values = np.array([component(*pair, x) for pair in zip(recipe.names, transforms, strict=True)])
    if len(values) == 1:
        return values[0]
    d = np.array([sum((x - transform.shift) ** 2) for transform in transforms])
    weights = np.exp(-d / (2 * len(x) * np.square(recipe.sigmas))) / sqrt(d)
    weights = weights if weights.any() else np.ones(len(d))
    return weights @ (np.array(recipe.factors) * values + 100 * np.arange(len(d))) / sum(weights)
