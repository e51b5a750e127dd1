"""Saved models.

- `formats`: the current format, as a table of records, and how a `Fit` is written and read
- `format_1`, `format_2`: the frozen migrations, each to the next format
"""
