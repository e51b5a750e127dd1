"""Stand-ins for one row's numbers, which turn NumPy code into a list of simple steps.

- `steps`: the few kinds of step, which are all that a format must translate.
- `stand_ins`: the arrays that note them.
- `ufuncs`, `functions`: the rest of NumPy that predictions use, in terms of those steps.
"""
