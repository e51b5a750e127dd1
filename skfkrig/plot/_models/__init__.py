"""Displays of a fitted model and of its checks.

- `curves`, `fields`: predictions with their uncertainty.
- `leave_one_out`, `left_out_curves`, `diagnosis`: how well held-out runs are predicted.
- `blind`, `penalty`: how blind kriging chose its trend, and penalised kriging its penalty.
- `posterior`: draws from a posterior, and their chains.
"""
