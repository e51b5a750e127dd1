"""Values on a grid, an image or a mesh: their statistics, components, gaps and interpolation."""
