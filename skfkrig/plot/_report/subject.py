"""The model that a report is about, with the facts that several chapters need."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..._core.linalg import Array
from ..._estimators.base.access import Outputs, runs_of
from ..._inputs.prepared.runs import Runs
from ...analysis._emulator import EmulatorOnSpace, unwrap_emulator

_MOST_LISTED = 12  # names or labels in a sentence or a cell


def counted(count: int, noun: str) -> str:
    """Return "1 run", "2 runs" and so on."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def in_words(names: Any) -> str:
    """Return "a, b and c", and count the rest of a long list."""
    words = [str(name) for name in names]
    if len(words) > _MOST_LISTED:
        words = [*words[:_MOST_LISTED], f"{len(words) - _MOST_LISTED} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


@dataclass(frozen=True, eq=False)
class Subject:
    """A fitted estimator, and the steps before it."""

    model: Any  # to analyse: the user's, or its last step if the others cannot be undone
    steps: list[Any]
    emulator: EmulatorOnSpace

    @classmethod
    def of(cls, model: Any) -> Self:
        """Read the user's model."""
        steps, final = unwrap_emulator(model, "model")
        try:
            return cls(model, steps, EmulatorOnSpace.of(model, None, None))
        except (ValueError, TypeError):
            if not steps:
                raise
            return cls(final, steps, EmulatorOnSpace.of(final, None, None))

    @property
    def final(self) -> Any:
        """The estimator."""
        return self.emulator.final

    @property
    def caveat_on_inputs(self) -> list[str]:
        """The sentence, if one is needed, that the report's inputs are not the user's."""
        if not self.steps or self.emulator.transformers:
            return []
        steps = in_words(type(step).__name__ for step in self.steps)
        return [
            f"The inputs here are the columns that come out of {steps}, in their units and not "
            "those of the runs, since the Pipeline's steps cannot be undone."
        ]

    @property
    def runs(self) -> Runs:
        """The runs that it models."""
        return runs_of(self.final)

    @property
    def outputs(self) -> Outputs:
        """What it predicts."""
        return self.emulator.outputs

    @cached_property
    def Y(self) -> Array:
        """The (rows, outputs) values of the runs at the best level, without any set aside."""
        return self.outputs.flat(self.runs.Y[self.runs.judged_rows])

    @property
    def n_runs(self) -> int:
        """The number of the user's rows."""
        return len(self.emulator.runs)

    @property
    def is_curve(self) -> bool:
        """Whether the output is a curve or a field."""
        return self.outputs.target.is_curve

    @property
    def noun(self) -> str:
        """What such an output is called."""
        return "field" if self.outputs.is_field else "curve"

    @property
    def names(self) -> list[str]:
        """The outputs' names. A curve or a field is one output."""
        return [self.outputs.target.name or self.noun] if self.is_curve else self.outputs.names

    @property
    def by_output(self) -> list[Array]:
        """The values that the runs have of each of those."""
        return [each[~np.isnan(each)] for each in ([self.Y] if self.is_curve else self.Y.T)]

    @property
    def prediction(self) -> str:
        """What is predicted, in words."""
        if not self.is_curve:
            return in_words(self.names)
        size = counted(len(self.outputs), "cell" if self.outputs.is_field else "point")
        name = self.outputs.target.name
        return f"a {self.noun} of {size}" + (f" ({name})" if name else "")
