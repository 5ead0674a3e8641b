"""Newton steps on the central path: a primal-dual interior point with Mehrotra's corrector.

It starts infeasible and closes the residuals along with the gap, so it needs no interior. If no
plan exists, its dual steps turn into a ray that proves it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from evenhand.transport.coupling.normal import Network, NormalEquations
from evenhand.transport.coupling.scaled import Scaled, Step
from evenhand.transport.problem import FloatArray

MOST_STEPS = 200
TO_BOUNDARY = 0.99
# A slack has no entropy to curve it. With no curvature at all it would swamp its row's entries.
LEAST_CURVATURE = 1e-6
# An entry's barrier is weighted by its first value to this power, so that light cells are
# solved about as closely as heavy ones without cutting the steps short.
BARRIER_POWER = 0.7
# Relative to 1 + the cost: the gap to aim at, and one to settle for once the steps falter.
FINAL_GAP, FAIR_GAP = 1e-10, 1e-7
FINAL_ERROR, FAIR_ERROR = 1e-10, 1e-8


def interior_steps(scaled: Scaled) -> Iterator[Step]:
    network = Network(scaled)
    point, (n, m) = InteriorPoint(network), network.real
    fair_steps = 0
    for _ in range(MOST_STEPS):
        direction = point.step()
        plan = network.grid(point.x)[:n, :m]
        error, gap = scaled.error(plan), point.gap() / point.size()
        fair = error < FAIR_ERROR and gap < FAIR_GAP
        fair_steps += fair
        converged = fair and (fair_steps > 5 or (error < FINAL_ERROR and gap < 3 * FINAL_GAP))
        duals = network.duals(point.y)
        rays = () if error < FINAL_ERROR else (duals, network.duals(direction.y))
        yield Step(plan, duals, rays, max(error, gap), converged)


@dataclass(frozen=True)
class Direction:
    x: FloatArray
    y: FloatArray
    room: FloatArray
    prices: FloatArray


class InteriorPoint:
    """The path where A x = b, cost + log x = Aᵀ y + lower price − upper price, and each bound's
    room · price = μ · weight. The bounds are x ≥ 0 for all of x, then x ≤ upper where finite.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self._capped = np.flatnonzero(np.isfinite(network.upper))
        x = _first_point(network)
        self._count = len(x)
        self.room = np.concatenate([x, (network.upper - x)[self._capped]])
        weight = np.concatenate([x, x[self._capped]]) ** BARRIER_POWER
        self._weight = weight / weight.sum()
        self.prices = (10 + network.cost.max()) * self.room.sum() * self._weight / self.room
        self.y = np.zeros_like(network.goal)

    @property
    def x(self) -> FloatArray:
        return self.room[: self._count]

    def gap(self) -> float:
        return float(self.room @ self.prices)

    def size(self) -> float:
        return 1 + float(self.network.cost @ self.x)

    def step(self) -> Direction:
        network, x, room, prices = self.network, self.x, self.room, self.prices
        curvature = np.maximum(network.entropic, LEAST_CURVATURE) / x
        diagonal = 1 / (curvature + self._gathered(prices / room, 1))
        equations = NormalEquations(network, diagonal)
        force = network.transposed(self.y) - network.cost - network.entropic * np.log(x)
        shortfall = network.goal - network.times(x)

        def towards(products: FloatArray, closed: float, refinements: int) -> Direction:
            aimed = products / room
            dx, dy = diagonal * (force + self._gathered(aimed, -1)), np.zeros_like(self.y)
            for _ in range(1 + refinements):
                change = equations.solve(closed * shortfall - network.times(dx))
                dx += diagonal * network.transposed(change)
                dy += change
            by_room = np.concatenate([dx, -dx[self._capped]])
            return Direction(dx, dy, by_room, aimed - prices * (1 + by_room / room))

        gap = self.gap()
        affine = towards(np.zeros_like(room), 1.0, refinements=0)
        length = self._length(affine)
        reached = (room + length * affine.room) @ (prices + length * affine.prices)
        kept = min(max((reached / gap) ** 2, 0.02), 0.9)
        aim = max(gap * kept, FINAL_GAP * self.size())
        products = aim * self._weight - length * affine.room * affine.prices
        # With no interior, residuals that close faster than the gap send the prices to infinity.
        direction = towards(products, 1 - kept, refinements=2)
        length = self._length(direction)
        self.room = room + length * direction.room
        self.prices = prices + length * direction.prices
        self.y = self.y + length * direction.y
        return direction

    def _gathered(self, by_bound: FloatArray, upper_sign: int) -> FloatArray:
        """Each variable's value at its lower bound, plus or minus that at its upper."""
        gathered = by_bound[: self._count].copy()
        gathered[self._capped] += upper_sign * by_bound[self._count :]
        return gathered

    def _length(self, direction: Direction) -> float:
        fall = -min((direction.room / self.room).min(), (direction.prices / self.prices).min())
        return TO_BOUNDARY / max(float(fall), TO_BOUNDARY)


def _first_point(network: Network) -> FloatArray:
    """Roughly the right marginals on the allowed entries, and well inside every bound."""
    grid = np.outer(network.source, network.target) * network.allowed
    for _ in range(2):
        grid *= (network.source / grid.sum(axis=1))[:, None]
        grid *= network.target / grid.sum(axis=0)
    x: FloatArray = network.upper / 2
    x[: network.entries] = np.minimum(x[: network.entries], grid[network.allowed])
    return x
