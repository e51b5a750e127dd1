"""Numerical core: arrays in, arrays out. It imports nothing from the layers above it.

- `kernels`, `solvers`, `search`: correlations, kriging at fixed parameters, and finding those.
- `curves`, `local`: the same for curves, and for many runs.
- `jumps`: steps in an output, and where they may lie.
- `validation`: folds, and the factors on a std that held-out errors call for.
- `grids`: values on a grid, an image or a mesh.
- `linalg`, `low_rank`, `quadrature`: linear algebra and integrals.
- `normal`: normal probabilities and expected improvements, on the log scale.
- `sampling`, `simplex`, `hashing`, `mcmc`: random points, subsets and chains.
- `recorded`: what a prediction must know of being recorded for an export.
- `parallel`, `progress`, `silence`: workers, what `verbose` shows, and held-back warnings.
"""
