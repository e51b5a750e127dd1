"""Matching a simulator's unknown inputs to measurements.

- `calibrate`: the public function and its result.
- `measurements`: the user's data, matched with the emulator's inputs and outputs.
- `measured_ends`: the times between which each measured curve ended.
- `likelihood`: their probability, with the emulator's error, noise and any discrepancy.
- `ended_likelihood`: that of the ends, times that of the curves given their ends.
- `checks`: whether a setting matches, and whether the data fix each input.
- `reality`: predictions of the real system, averaged over the posterior.
"""
