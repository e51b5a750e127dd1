"""The probability of meeting a specification, or of a rare failure.

- `conformance`, `exceedance`: the two public functions.
- `specification`: limits on an output, and draws that weigh the chance of meeting them.
- `estimation`, `conformance_grid`: that chance at one setting, and over a grid of them.
- `rare`: importance sampling for rare events, and the emulator's share of the error.
"""
