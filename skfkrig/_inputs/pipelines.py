"""Reaching the estimator inside a Pipeline or a fitted search."""

from typing import Any

from sklearn.pipeline import Pipeline


def unwrap(model: Any) -> tuple[list[Any], Any]:
    """Return the transformers that inputs pass through, and the final estimator."""
    if hasattr(model, "best_estimator_"):
        return unwrap(model.best_estimator_)
    if not isinstance(model, Pipeline):
        return [], model
    inner, final = unwrap(model.steps[-1][1])
    # Samplers and "passthrough" have no transform, and do nothing at prediction.
    return [step for _, step in model.steps[:-1] if hasattr(step, "transform")] + inner, final


def through(transformers: list[Any], X: Any) -> Any:
    """Apply transformers in turn."""
    for transformer in transformers:
        X = transformer.transform(X)
    return X
