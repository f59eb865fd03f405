"""The formulas in plain Python and NumPy. Nothing here comes from the package."""

import math

import numpy as np

WORD = 2**32


def philox(counter, key):
    """Philox4x32-7 on Python integers."""
    (c0, c1, c2, c3), (k0, k1) = counter, key
    for _ in range(7):
        high0, low0 = divmod(0xD2511F53 * c0, WORD)
        high1, low1 = divmod(0xCD9E8D57 * c2, WORD)
        c0, c1, c2, c3 = high1 ^ c1 ^ k0, low1, high0 ^ c3 ^ k1, low0
        k0, k1 = (k0 + 0x9E3779B9) % WORD, (k1 + 0xBB67AE85) % WORD
    return c0, c1, c2, c3


def draw(key, purpose, iteration, particle, block):
    counter = (particle, block, iteration % WORD, purpose * 2**24 + iteration // WORD)
    return philox(counter, (key % WORD, key // WORD % WORD))


def unit(high, low):
    return (high * 2**20 + low // 2**12) / 2**52


def sphere(x):
    return np.sum(x**2, axis=-1)


def rastrigin(x):
    return np.sum(x**2 + 10 - 10 * np.cos(2 * np.pi * x), axis=-1)


def ackley(x):
    funnel = 20 * np.exp(-0.2 * np.sqrt(np.mean(x**2, axis=-1)))
    return 20 + np.e - funnel - np.exp(np.mean(np.cos(2 * np.pi * x), axis=-1))


def rosenbrock(x):
    return np.sum(100 * (x[..., :-1] ** 2 - x[..., 1:]) ** 2 + (x[..., :-1] - 1) ** 2, axis=-1)


def ranked(values, among=None):
    """Indices from best to worst: NaN last, ties by index."""
    among = range(len(values)) if among is None else among
    return sorted(among, key=lambda i: (1, 0, i) if math.isnan(values[i]) else (0, values[i], i))


def neighbours(name, size, i):
    """Node i and the nodes next to it."""
    if name in ("clique", "full"):
        return set(range(size))
    if name == "ring":
        return {(i - 1) % size, i, (i + 1) % size}
    side = math.isqrt(size)
    if name == "cluster":
        cliques = [range(c * size // side, (c + 1) * size // side) for c in range(side)]
        own = next(c for c, members in enumerate(cliques) if i in members)
        place = i - cliques[own][0]
        return set(cliques[own]) | ({cliques[place][own]} if place < side else set())
    rows = next(r for r in range(side, 0, -1) if size % r == 0)
    if rows == 1:
        return {(i + step) % size for step in (0, 1, -1, side, -side)}
    width = size // rows
    row, column = divmod(i, width)
    steps = [(0, 0), (0, 1), (0, -1), (1, 0), (-1, 0)]
    return {(row + down) % rows * width + (column + right) % width for down, right in steps}


class Swarm:
    """One island of GIPSO."""

    def __init__(self, fun, bounds, size, key, rule):
        self.fun, self.size, self.key, self.rule = fun, size, key, rule
        self.low, self.high = np.array(bounds, float).T
        self.iteration = 0
        self.x, self.v = self.scattered()
        self.f = fun(self.x)
        self.p, self.pf = self.x.copy(), self.f.copy()

    def table(self, cell):
        return np.array([[cell(i, d) for d in range(len(self.low))] for i in range(self.size)])

    def scattered(self):
        words = self.table(lambda i, d: draw(self.key, 0, self.iteration, i, d))
        here, there = unit(words[..., 0], words[..., 1]), unit(words[..., 2], words[..., 3])
        width = self.high - self.low
        return self.low + here * width, (there - here) * width / 2

    def pulls(self, purpose=1):
        words = self.table(lambda i, d: draw(self.key, purpose, self.iteration, i, d // 4)[d % 4])
        return words % 65536 / 65536, words // 65536 / 65536

    def informants(self, i):
        return neighbours(self.rule.neighbourhood, self.size, i)

    def velocity(self):
        rule, (r1, r2) = self.rule, self.pulls()
        g = self.p[[ranked(self.pf, self.informants(i))[0] for i in range(self.size)]]
        own, shared = rule.cognitive * r1 * (self.p - self.x), rule.social * r2 * (g - self.x)
        return rule.inertia * self.v + own + shared

    def move(self):
        cap = self.rule.velocity_cap * (self.high - self.low)
        v = np.clip(self.velocity(), -cap, cap)
        free = self.x + v
        self.x = np.clip(free, self.low, self.high)
        self.v = np.where(self.x == free, v, -v / 2)

    def step(self):
        self.iteration += 1
        self.move()
        self.f = self.fun(self.x)
        self.better = (self.f < self.pf) | np.isnan(self.pf)
        self.p[self.better], self.pf[self.better] = self.x[self.better], self.f[self.better]

    def particle(self, rank):
        i = ranked(self.pf)[rank]
        return i, [array[i].copy() for array in (self.x, self.v, self.f, self.p, self.pf)]

    def put(self, i, particle):
        self.x[i], self.v[i], self.f[i], self.p[i], self.pf[i] = particle


def gipso(fun, bounds, rule, n_islands, size, season, iterations, seed, migration, swarm=Swarm):
    """A whole run: replication of the best of all, or moves to the next island round a ring."""
    key = int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])
    swarms = [swarm(fun, bounds, size, key + k, rule) for k in range(n_islands)]
    for iteration in range(iterations):
        if iteration and iteration % season == 0 and n_islands > 1:
            bests, worsts = [s.particle(0) for s in swarms], [s.particle(-1) for s in swarms]
            winner = ranked([particle[-1] for _, particle in bests])[0]
            for k, each in enumerate(swarms):
                if migration == "replicate" and k != winner:
                    each.put(worsts[k][0], bests[winner][1])
                if migration == "move":
                    to = (k + (1 if iteration // season % 2 else -1)) % n_islands
                    swarms[to].put(worsts[to][0], bests[k][1])
                    each.put(bests[k][0], worsts[to][1])
        for each in swarms:
            each.step()
    return np.concatenate([s.p for s in swarms]), np.concatenate([s.pf for s in swarms])
