"""Where a simulator crashes, learnt from the runs that did."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree
from sklearn.exceptions import ConvergenceWarning
from sklearn.svm import SVC

from ..._core.hashing import lowest, tickets
from ..._core.linalg import Array
from ..._core.silence import silenced

# The boundary is the smoothest that parts the runs. These are the kernel's thetas that are tried,
# over the number of inputs; the last can ring a lone crash that follows no pattern.
_THETAS = (3, 12, 50, 200, 1000)
_HARD_MARGIN = 1e5
_MOST_ITERATIONS = 10**6
_MOST_FINISHED = 4000  # the machine's cost goes as their square


@dataclass(frozen=True, eq=False)
class Crashes:
    """A support vector machine. Kriging of the outcomes would blur the boundary between runs."""

    machine: SVC

    @classmethod
    def learn(cls, finished: Array, crashed: Array) -> Self:
        """Learn from the places of both kinds of run."""
        finished = _telling(finished, crashed)
        places = np.vstack([finished, crashed])
        outcomes = np.repeat([1, -1], [len(finished), len(crashed)])
        for theta in _THETAS:
            gamma = theta / places.shape[1]
            machine = SVC(C=_HARD_MARGIN, gamma=gamma, max_iter=_MOST_ITERATIONS, random_state=0)
            with silenced(ConvergenceWarning):  # then a rougher boundary is tried
                machine.fit(places, outcomes)
            if np.all(machine.predict(places) == outcomes):
                break
        return cls(machine)

    def safety(self, places: Array) -> Array:
        """Return a score that is 0 on the boundary, and 1 at the nearest runs that finished."""
        return self.machine.decision_function(places)


def _telling(finished: Array, crashed: Array) -> Array:
    """Return the finished runs; or of very many, the nearest to a crash and some at random."""
    if len(finished) <= _MOST_FINISHED:
        return finished
    distances, _ = KDTree(crashed).query(finished)
    count = _MOST_FINISHED // 2
    return finished[np.union1d(lowest(distances, count), lowest(tickets(finished), count))]
