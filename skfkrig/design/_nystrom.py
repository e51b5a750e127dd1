"""The Nyström feature map: correlations with some landmarks, whitened."""

from dataclasses import dataclass

import numpy as np

from .._core.kernels.parameters import Parameters, Sites
from .._core.linalg import Array, blocks, dot
from .._inputs.encoding import Encoder
from .._inputs.tables import Table

# A floor on eigenvalues, as a share of the largest: lower keeps more detail, and more rounding.
_LEAST_EIGENVALUE = 1e-12


@dataclass(frozen=True)
class NystromMap:
    """Features whose inner products approximate the kernel. This is a fitted `MaxProFeatures`."""

    encoder: Encoder
    parameters: Parameters
    landmarks: Array  # (landmarks, kernel columns), scaled by the encoder
    whitening: Array  # the inverse square root of the landmarks' correlation matrix

    @classmethod
    def from_landmarks(
        cls, encoder: Encoder, parameters: Parameters, landmarks: Array
    ) -> "NystromMap":
        """Return the map that reproduces the kernel among the landmarks."""
        kernel = Sites(landmarks, encoder.layout).correlation(parameters)
        points = kernel.embed(landmarks)
        eigenvalues, eigenvectors = np.linalg.eigh(kernel.between(points, points))
        eigenvalues = np.maximum(eigenvalues, _LEAST_EIGENVALUE * eigenvalues[-1])
        whitening = (eigenvectors / np.sqrt(eigenvalues)) @ eigenvectors.T
        return cls(encoder, parameters, landmarks, whitening)

    def features(self, table: Table) -> Array:
        """Return the (rows, landmarks) features of a table in the user's units."""
        kernel = Sites(self.landmarks, self.encoder.layout).correlation(self.parameters)
        landmark_points = kernel.embed(self.landmarks)
        columns = self.encoder.read(table)
        features = np.empty((len(table), len(self.landmarks)))
        for rows in blocks(*features.shape):
            Z = self.encoder.scale([column[rows] for column in columns])
            correlations = kernel.between(landmark_points, kernel.embed(Z))
            features[rows] = dot(self.whitening, correlations).T
        return features
