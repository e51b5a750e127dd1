"""Saved models.

- `formats`: the current format, and the only module that knows the members' classes.
- `format_1`, `format_2`: the frozen migrations from older ones.
"""
