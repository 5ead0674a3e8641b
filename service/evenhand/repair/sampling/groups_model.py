"""The groups' true distributions, as far as a sample tells: a best estimate, and draws."""

import numpy as np

from evenhand.repair.gaps import normalised
from evenhand.repair.sampling.basis import step_basis
from evenhand.repair.sampling.membership import Membership
from evenhand.repair.setting import Setting
from evenhand.transport import FloatArray
from evenhand.transport.threads import single_threaded

_MIXTURE_ROUNDS = 100


class GroupsModel:
    """P_s(cell) is proportional to P(cell) P(s | cell), and only the second is smoothed."""

    def __init__(self, setting: Setting, sample_sizes: FloatArray) -> None:
        counts = setting.distributions * sample_sizes[:, None]
        self._setting, self._totals = setting, counts.sum(axis=0)
        basis = step_basis(setting.source, normalised(self._totals))
        modelled = counts[:1] if len(counts) == 2 else counts
        self._models = [Membership(*basis, members, self._totals) for members in modelled]
        self._chances = _of_every_group([model.chances() for model in self._models])

        # A survey may oversample a group, so the source's own mixture is estimated (by EM).
        in_sample = self._chances @ normalised(self._totals)
        self._boost = setting.mixture / in_sample
        for _ in range(_MIXTURE_ROUNDS):
            self._boost = (self._in_source() @ setting.source.mass).clip(1e-9) / in_sample

    def smoothed(self) -> FloatArray:
        """(groups, cells).

        P(cell) is the source's, not the sample's. Otherwise a cell that the sample happens to
        overstate and the batch to understate is a cheap lever, and the solver pulls it.
        """
        return normalised(self._in_source() * self._setting.source.mass)

    def draws(self, count: int, random: np.random.Generator) -> FloatArray:
        """(groups, count, cells)."""
        people, exposure = self._totals, np.full(len(self._totals), self._totals.sum())
        if batch := self._setting.batch:
            # The batch's records tell how common each cell is, too.
            people = people + batch.size * batch.mass
            exposure += batch.size * (self._boost @ self._chances)
        commonness = random.gamma(people, size=(count, len(people))) / exposure
        return normalised(
            _of_every_group([m.draws(count, random) for m in self._models]) * commonness
        )

    def _in_source(self) -> FloatArray:
        """P(s | cell) under the source's mixture of groups."""
        joint = self._chances * self._boost[:, None]
        chances: FloatArray = joint / joint.sum(axis=0)
        return chances


def _of_every_group(chances: list[FloatArray]) -> FloatArray:
    every = np.array([*chances, 1 - chances[0]] if len(chances) == 1 else chances).clip(1e-12)
    shares: FloatArray = every / every.sum(axis=0)
    return shares


def fit_groups(setting: Setting) -> GroupsModel | None:
    """None if the population is no sample. It draws nothing at random."""
    if setting.sample_sizes is None:
        return None
    # The matrices are small, so threads would only wait for each other.
    with single_threaded():
        return GroupsModel(setting, setting.sample_sizes)
