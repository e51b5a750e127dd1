"""Any member, with its variances multiplied by a factor."""

from dataclasses import dataclass

import numpy as np

from .._core.linalg import Array
from .._inputs.prepared.training import Training
from .member import Member
from .transformed import ScaledMember


@dataclass(frozen=True, eq=False)
class Stretched(ScaledMember):
    """The same mean as `member`, and `factor` times its variances."""

    member: Member
    factor: float

    @property
    def training(self) -> Training:
        return self.member.training

    @property
    def inner_model(self) -> Member:
        return self.member

    @property
    def inflation(self) -> Array:
        return np.array([self.factor])

    def conditioned(self, training: Training) -> "Stretched":
        return Stretched(self.member.conditioned(training), self.factor)
