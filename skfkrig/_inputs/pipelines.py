"""Reaching the estimator inside a Pipeline, a fitted search or a frozen estimator."""

from collections.abc import Iterable, Iterator
from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline


def unwrap(model: Any) -> tuple[list[Any], Any]:
    """Return the transformers that inputs pass through, in order, and the final estimator."""
    if isinstance(model, FrozenEstimator):
        return unwrap(model.estimator)
    if hasattr(model, "best_estimator_"):
        return unwrap(model.best_estimator_)
    if not isinstance(model, Pipeline):
        return [], model

    *leading_steps, last_step = [step for _, step in model.steps]
    # The last step may be a Pipeline or a search in its turn.
    inner_transformers, estimator = unwrap(last_step)
    return [*_transformers_in(leading_steps), *inner_transformers], estimator


def _transformers_in(steps: list[Any]) -> Iterator[Any]:
    """Yield the steps that act at prediction, with any Pipeline among them opened up."""
    for step in steps:
        if isinstance(step, FrozenEstimator):
            yield from _transformers_in([step.estimator])
        elif isinstance(step, Pipeline):
            yield from _transformers_in([inner for _, inner in step.steps])
        elif hasattr(step, "transform"):  # samplers and "passthrough" have none
            yield step


def encoded_levels(steps: Iterable[Any]) -> Iterator[list[Any]]:
    """Yield the levels of each column that an encoder in or among these steps takes as labels."""
    for step in steps:
        for levels in getattr(step, "categories_", []):
            if levels is not None:
                yield [level for level in levels if level == level]  # all but NaN
        # The parts of a Pipeline, a ColumnTransformer and a FeatureUnion.
        for parts in ("named_steps", "named_transformers_", "named_transformers"):
            yield from encoded_levels(getattr(step, parts, {}).values())


def through(transformers: list[Any], X: Any) -> Any:
    """Return X after each of the transformers in turn."""
    for transformer in transformers:
        X = transformer.transform(X)
    return X
