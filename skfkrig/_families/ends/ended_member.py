"""The member for curves that end at an event: kriging on a template, held after the end."""

from dataclasses import dataclass

import numpy as np

from ..._core.linalg import Array
from ..family import Candidate
from ..forms.template_member import TemplateMember, template_inflation
from ..member import Forms, after_step
from .ending import Ending


@dataclass(frozen=True, eq=False)
class EndedMember(TemplateMember):
    """Kriging of the curves' ends, and of the curves up to there."""

    alignment: Ending

    def forms(self) -> Forms:
        step = "stopped at the end" if self.alignment.shares is None else "stretched to the end"
        return after_step(step, self.searched.forms())

    def travel(self) -> float:
        return float(np.ptp(self.alignment.own_durations))

    def aligned_share(self) -> float:
        return self.searched.aligned_share()

    def unpinned(self) -> Array:
        ending = self.alignment
        return ending.start.elapsed(self._t(self.training.inputs)) > ending.own_durations.min()

    def ending(self) -> Ending:
        return self.alignment


def ended(ending: Ending, inner: Candidate) -> Candidate:
    """Return a model of the curves on a template as one of the curves up to their ends."""
    model = inner.model
    if model.training is not ending.aligned:
        model = model.conditioned(ending.aligned)
    inflation = template_inflation(model, ending.aligned, inner.n_parameters)
    member = EndedMember(ending.training, model, ending, inflation).fitted_to(ending.aligned)
    source = "stopped" if ending.shares is None else "stretched"
    return Candidate.of(source, member, inner.n_parameters)
