"""The fitted transformers as the plain data that their saved files hold, and back.

Only this module knows the keys. They are those of format 1, and do not follow the names of the
classes' fields. A saved file holds builtins and arrays, so it names no private class.
"""

from typing import Any, TypeAlias

from .._core.kernels.parameters import Parameters
from .._inputs.encoding import Encoder
from .._inputs.tables.times import Clock
from ._nystrom import NystromMap
from ._space.kinds import Factor, Parent

Saved: TypeAlias = dict[str, Any]


def nystrom_to_saved(nystrom: NystromMap) -> Saved:
    """Return what a saved `MaxProFeatures` holds of its fit."""
    return {
        "inputs": _encoder_to_saved(nystrom.encoder),
        "hyper": _parameters_to_saved(nystrom.parameters),
        "landmarks": nystrom.landmarks,
        "whitening": nystrom.whitening,
    }


def nystrom_from_saved(saved: Saved) -> NystromMap:
    """Undo `nystrom_to_saved`."""
    return NystromMap(
        encoder=_encoder_from_saved(saved["inputs"]),
        parameters=_parameters_from_saved(saved["hyper"]),
        landmarks=saved["landmarks"],
        whitening=saved["whitening"],
    )


def factor_to_saved(factor: Factor) -> Saved:
    """Return what a saved `DesignSpace` holds of a factor that it has learnt."""
    parent = factor.parent
    return {
        "name": factor.name,
        "low": factor.low,
        "high": factor.high,
        "distribution": factor.distribution,
        "levels": factor.levels,
        "ordered": factor.ordered,
        "parent": None if parent is None else (parent.position, parent.codes),
        "optional": factor.optional,
        **({"clock": _saved_clock(factor.clock)} if factor.clock else {}),
    }


def factor_from_saved(saved: Saved) -> Factor:
    """Undo `factor_to_saved`."""
    parent = saved["parent"]
    return Factor(
        name=saved["name"],
        low=saved["low"],
        high=saved["high"],
        distribution=saved["distribution"],
        levels=saved["levels"],
        ordered=saved["ordered"],
        parent=None if parent is None else Parent(*parent),
        optional=saved["optional"],
        clock=_clock_from_saved(saved.get("clock")),
    )


def _saved_clock(clock: Clock) -> tuple[Any, ...]:
    return clock.is_date, clock.zone, clock.tick


def _clock_from_saved(saved: tuple[Any, ...] | None) -> Clock | None:
    return None if saved is None else Clock(*saved)


def _encoder_to_saved(encoder: Encoder) -> Saved:
    clocks = [clock and _saved_clock(clock) for clock in encoder.clocks]
    return {
        "names": encoder.names,
        "levels": encoder.levels,
        "nested": encoder.nested,
        "low": encoder.low,
        "span": encoder.span,
        **({"clocks": clocks} if clocks else {}),
        **({"periods": encoder.periods} if encoder.periods else {}),
    }


def _encoder_from_saved(saved: Saved) -> Encoder:
    return Encoder(
        names=saved["names"],
        levels=saved["levels"],
        nested=saved["nested"],
        low=saved["low"],
        span=saved["span"],
        clocks=tuple(map(_clock_from_saved, saved.get("clocks", ()))),
        periods=saved.get("periods", ()),
    )


def _parameters_to_saved(parameters: Parameters) -> Saved:
    return {
        "kernel": parameters.kernel,
        "theta": parameters.theta,
        "warp": parameters.warp,
        "nugget": parameters.nugget,
        "gain": parameters.precision,
        "time": parameters.time,
        "additive": parameters.additive,
    }


def _parameters_from_saved(saved: Saved) -> Parameters:
    return Parameters(
        kernel=saved["kernel"],
        theta=saved["theta"],
        warp=saved["warp"],
        nugget=saved["nugget"],
        precision=saved["gain"],
        time=saved["time"],
        additive=saved["additive"],
    )
