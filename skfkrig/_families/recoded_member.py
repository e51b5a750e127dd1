"""What the members share that hand the curves, in another form, to an ensemble of their own."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Self

from .._inputs.prepared.query import SharedWork
from .._inputs.prepared.training import Training
from .ensemble import Ensemble
from .member import Description, Member


@dataclass(frozen=True, eq=False)
class RecodedMember(SharedWork, Member):
    """A member whose `inner` members keep their parameters, and follow its runs when asked."""

    training: Training
    inner: Ensemble

    @abstractmethod
    def _recode(self) -> Training:
        """Return the runs as the inner members take them."""

    def fitted_to(self, recoded: Training) -> Self:
        """Say that the inner members have just been fitted to these runs, which saves work."""
        self.once("recoded", lambda: recoded)
        self.once("ensemble", lambda: self.inner)
        return self

    @property
    def recoded(self) -> Training:
        """The runs as the inner members take them."""
        return self.once("recoded", self._recode)

    @property
    def ensemble(self) -> Ensemble:
        """The inner members, conditioned on those."""
        return self.once("ensemble", lambda: self.inner.conditioned(self.recoded))

    @property
    def inner_model(self) -> Member:
        return self.ensemble

    def conditioned(self, training: Training) -> "RecodedMember":
        return replace(self, training=training)

    def log_likelihood(self) -> float:
        """Return that of the recoded curves, which does not compare with other members'."""
        return self.ensemble.log_likelihood()

    def describe(self) -> Description:
        return self.ensemble.describe()
