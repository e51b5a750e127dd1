"""The migration of saved models from format 2 to format 3. It is frozen, as those files are.

Format 2 held the runs, but not what had been decided about them: the constant outputs, the
repeats, the filled cells and the folds. Those stay undecided here, so the rules in
`_inputs/prepared` find them again, and are for that reason part of the format. A later rule must
ask for a flag of `Runs` that these files lack, as `heeds_kinship`.
"""

from collections.abc import Mapping

import numpy as np

# The arguments of the search that were kept beside the fit, if the file is late enough.
_SEARCH_ARGUMENTS = (
    *("kernel", "power", "inference", "theta", "theta_bounds", "nugget", "n_restarts"),
    *("penalty", "lam", "a", "optimizer", "scale_inputs"),
)

# Models of numbers counted all their parameters, of which the runs typically set this share.
_EFFECTIVE_SHARE = 0.5  # [saved format]


def from_format_2(old: Mapping[str, object], attributes: dict[str, object]) -> dict[str, object]:
    """Return the same fit in format 3, and take what belongs in it out of the `attributes`."""
    present = {name: attributes[name] for name in _SEARCH_ARGUMENTS if name in attributes}
    return _fit(old, arguments=attributes.pop("_search_arguments", present))


def _fit(old: Mapping[str, object], arguments: object) -> dict[str, object]:
    new = {key: _migrated(value) for key, value in old.items()}
    sample = old.get("sample")
    if isinstance(sample, dict):
        return new | {"sample": _fit(sample, arguments), "training": _undecided()}
    training = _undecided(standardisation=new.pop("standardisation"))
    match old:
        case {"runs": {"target": {"__record__": "target"}}}:  # of numbers
            new = _with_effective_parameters(new)
    return {"bounds": (-np.inf, np.inf)} | new | {"training": training, "arguments": arguments}


def _with_effective_parameters(record: dict[str, object]) -> dict[str, object]:
    match record:
        case {"n_parameters": float(count) | int(count)}:
            return record | {"n_parameters": _EFFECTIVE_SHARE * count}
    return record


def _undecided(**known: object) -> dict[str, object]:
    decisions = {"__record__": "decisions", **known}
    return {"decisions": decisions, "settings": None, "validation": None}


def _migrated(value: object) -> object:
    """Return a value with each of the records in it brought up to date."""
    if type(value) is tuple:
        return tuple(map(_migrated, value))
    if type(value) is not dict or "__record__" not in value:
        return value
    record = {key: _migrated(part) for key, part in value.items()}
    match record:
        case {"__record__": "runs", "groups": tuple(labels)}:
            return record | {"groups": np.fromiter(labels, dtype=object, count=len(labels))}
        case {"__record__": "clock"}:  # early files took plain numbers in `tick` alone
            return {"own_tick": None} | record
        case {"__record__": "output group"}:
            return _with_effective_parameters(record) | {"training": _undecided()}
        case {"__record__": "local member"}:
            return record | {"training": _undecided()}
    return record
