"""What a fit to curves or fields adds.

- `bands`: how wide a band must be to hold a whole curve.
- `between`, `joining`, `joined_member`: predictions between the points of the grid.
- `filling`: the gaps in the training curves, filled from all the observed cells.
- `ends`: where curves end that stop at an event.
- `cells`: a field's fit, carried from a sample of cells to all of them, and on to new points.
"""
