"""Values on a grid, an image or a mesh.

- `columns`: statistics and principal components of a wide array, in little memory.
- `field_gaps`: filling the cells that some runs lack.
- `straight_lines`, `polynomials`, `scattered`: interpolation along a curve, and on a mesh.
- `hermite`: splines in plain arithmetic, for an export.
"""
