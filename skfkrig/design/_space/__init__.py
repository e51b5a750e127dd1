"""Design spaces: the kinds of factor, and the map between their values and the unit cube.

- `specs`: the forms in which users write a space, brought to one.
- `kinds`, `laws`, `mixture`: one factor, its distribution, and factors that sum to a total.
- `correlated`, `samples`: dependent factors, as they are given and as they are learnt.
- `copula`, `clusters`: their dependence in the unit cube, Gaussian or of normal clusters.
- `factors`: a space's factors together.
- `space`: the public transformer.
- `draws`: quasi-random draws of uncertain inputs.
"""
