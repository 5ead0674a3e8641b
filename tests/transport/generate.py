"""Seeded random problems, from the tame to the barely reasonable."""

import numpy as np

from evenhand.transport import Parity, Problem

KINDS = ("none", "total", "theta", "min_ratio", "max_tv")


def shares(mass):
    return mass / mass.sum(axis=-1, keepdims=True)


def distances(sources, targets):
    return np.abs(sources[:, None] - targets[None]).sum(axis=2)


def random_parity(rng, kind, cells):
    values = {
        "theta": [0.0, 1e-6, 1e-3, 0.01, 0.5, rng.choice([0, 1e-3, 0.03], cells)],
        "min_ratio": [0.1, 0.5, 0.8, 0.8, 0.99, 0.99999, 1.0],
        "max_tv": [0.0, 1e-5, 0.01, 0.05, 0.2, 1.0],
    }.get(kind, [None])
    return Parity(kind, values[rng.integers(len(values))])


def tame(seed, parity, *, n=9, m=7, groups=3, families=1, epsilon=0.05):
    """Masses of one order of magnitude, on which a general solver is accurate."""
    rng = np.random.default_rng(seed)
    return Problem(
        source=shares(rng.uniform(0.2, 1, n)),
        target=shares(rng.uniform(0.2, 1, m)),
        cost=distances(rng.random((n, 2)), rng.random((m, 2))),
        epsilon=epsilon,
        families=tuple(shares(rng.random((groups, n)) ** 2) for _ in range(families)),
        parity=parity,
    )


def surveyed(seed, kind, *, side=8):
    """Counts on a grid with many empty cells; the source and the target are other samples."""
    rng = np.random.default_rng(seed)
    grid = np.indices(rng.integers(2, side + 1, 2)).reshape(2, -1).T.astype(float)
    grid /= grid.max(axis=0)
    groups = rng.choice([2, 2, 2, 3, 4, 5, 8])
    truth = shares(np.exp(-rng.uniform(1, 12) * distances(rng.random((groups, 2)), grid)))
    counts = np.array([rng.multinomial(int(10 ** rng.uniform(1.5, 6)), row) for row in truth])
    batch = rng.multinomial(int(10 ** rng.uniform(1.5, 6)), shares(rng.random(groups)) @ truth)
    if rng.random() < 0.3:
        batch = counts.sum(axis=0)
    seen = counts.sum(axis=0) + batch > 0
    given = shares(counts[:, seen])
    missed = np.minimum(given.mean(axis=0), 0.5 / batch.sum())
    source = shares(np.where(batch[seen] > 0, shares(batch[seen]), missed))
    blend = 10 ** rng.uniform(-13, 0)
    smoothed = (1 - blend) * given + blend * shares(truth[:, seen])
    target, cells = source, grid[seen]
    if rng.random() < 0.4:
        target, cells = shares(rng.multinomial(500, truth.mean(axis=0))), grid
    return Problem(
        source=source,
        target=target,
        cost=distances(grid[seen], cells),
        epsilon=rng.choice([0.1, 0.01, 0.01, 0.01, 1e-3]),
        families=(given, smoothed) if rng.random() < 0.4 else (given,),
        parity=random_parity(rng, kind, len(target)),
    )


def lopsided(seed, kind, *, orders=12, mixture=True):
    """Masses over many orders of magnitude, on unequal supports with empty cells."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 30, 2)

    def masses(size, empty):
        mass = 10 ** rng.uniform(-orders, 0, size) * (rng.random(size) >= empty)
        mass[rng.integers(size)] = 1
        return shares(mass)

    family = np.array([masses(n, 0.2) for _ in range(rng.integers(2, 9))])
    source = masses(n, 0)
    if mixture:
        source = shares(shares(rng.random(len(family)) + 0.05) @ family + 10.0**-orders)
    return Problem(
        source=source,
        target=masses(m, 0.15),
        cost=distances(rng.random((n, 2)), rng.random((m, 2))),
        epsilon=rng.choice([1, 0.1, 0.01, 0.01, 1e-3]),
        families=(family,),
        parity=random_parity(rng, kind, m),
    )
