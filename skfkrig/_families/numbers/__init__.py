"""Models of outputs that are numbers. A family searches, and a member predicts.

- `stationary`, `stationary_member`: kriging with one correlation, of an output or of its warp.
- `candidates`: the few unlike models of that kind which a default fit weighs.
- `features`: further modes for it, with sharp effects or with an index across a ridge or front.
- `blind`, `penalised`: the same with a selected trend, and with a penalty on theta.
- `jumps`: the search for steps in the trend, where a regime changes.
- `grouping`, `grouped`: which outputs share a model, and those models side by side.
- `local`, `local_member`: a search on some of many runs, carried to all.
- `replicated`, `replicated_member`: kriging of the means of replicates, and the form of the noise.
- `noise_evidence`, `noise_surface`: whether the noise varies, and its model if so.
"""
