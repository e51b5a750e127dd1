"""Values on a grid, an image or a mesh.

- `columns`, `components`: statistics and principal components of a wide array, in little memory.
- `field_gaps`: filling the cells that some runs lack.
- `straight_lines`, `stencils`, `scattered`: interpolation along a curve, on a grid and on a mesh.
"""
