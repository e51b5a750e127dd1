"""The best setting: for one objective, for several, or for meeting a specification.

- `optimize`, `goal`: `optimize_setting`, and its aim of a low loss within the limits.
- `pareto`, `front`: `pareto_front`, and its search for settings that no other beats.
- `robust`: `robust_design`.
"""
