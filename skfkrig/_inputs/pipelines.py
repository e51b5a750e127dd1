"""Reaching the estimator inside a Pipeline or a fitted search."""

from typing import Any

from sklearn.pipeline import Pipeline


def unwrap(model: Any) -> tuple[list[Any], Any]:
    """Return the transformers that inputs pass through, in order, and the final estimator."""
    if hasattr(model, "best_estimator_"):
        return unwrap(model.best_estimator_)
    if not isinstance(model, Pipeline):
        return [], model

    *leading_steps, last_step = [step for _, step in model.steps]
    # Samplers and "passthrough" have no transform, and do nothing at prediction.
    transformers = [step for step in leading_steps if hasattr(step, "transform")]
    # The last step may be a Pipeline or a search in its turn.
    inner_transformers, estimator = unwrap(last_step)
    return transformers + inner_transformers, estimator


def through(transformers: list[Any], X: Any) -> Any:
    """Return X after each of the transformers in turn."""
    for transformer in transformers:
        X = transformer.transform(X)
    return X
