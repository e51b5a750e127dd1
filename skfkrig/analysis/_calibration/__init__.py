"""Matching a simulator's unknown inputs to measurements.

- `calibrate`: the public function and its result.
- `measurements`: the user's data, matched with the emulator's inputs and outputs.
- `likelihood`: their probability, with the emulator's error, noise and any discrepancy.
- `checks`: whether a setting matches, and whether the data fix each input.
- `reality`: predictions of the real system, averaged over the posterior.
"""
