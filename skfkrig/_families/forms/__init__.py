"""Models of curves and fields in another form: aligned, warped, or as principal components.

- `offers`, `fields`: the forms that are worth a search, for curves and for fields.
- `landmarks`, `registration`, `placement`: finding features, lining them up, and kriging them.
- `axis`: the scale of t on which that is done, which is its log on a geometric grid.
- `alignment`, `aligned_member`: the curves with their features lined up.
- `template_member`: the way back from a template of t, which `ends` takes too.
- `warp_trials`, `warped_curves`, `decades`: a log-like scale, for all values or the small ones.
- `components`, `completed`: principal components, and the filling of gaps that they need.
"""
