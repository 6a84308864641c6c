"""The names of a deployment's features and of their values. The engine knows both by number.

Each feature is a column of floats, with NaN for unknown. A number stands for itself, and any other value is held as
its place among the feature's values. With `{"language": ("text", ["hi", "mr"])}`, an arm that speaks "mr" has 1.0.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from fairrmab import limits
from fairrmab.deployments.sizes import check_feature_cells
from fairrmab.engine.arrays import Floats, Mask
from fairrmab.errors import Invalid
from fairrmab.wording.message import Message

FeatureType = Literal["a number", "text", "true or false"]  # These are stored.
NUMERIC: FeatureType = "a number"
Value = float | str | bool
FeatureTable = dict[str, tuple[FeatureType, list[Any]]]  # by feature: its type, and those of its values that are new
_FEATURE_TYPES: dict[type, FeatureType] = {float: NUMERIC, int: NUMERIC, str: "text", bool: "true or false"}


def _check_one_type(name: str, expected: FeatureType, ids: list[str], values: list[Any]) -> None:
    for arm, value in zip(ids, values, strict=True):
        found = _FEATURE_TYPES[type(value)]
        if found != expected:
            raise Invalid(Message("feature_of_mixed_types", arm=arm, title=name, found=found, expected=expected))


def _finite_numbers(name: str, ids: list[str], values: list[Any]) -> Floats:
    numbers = np.array(values, np.float64)
    finite = np.isfinite(numbers)
    if not finite.all():
        raise Invalid(Message("feature_value_not_finite", arm=ids[finite.argmin()], title=name))
    return numbers


def _numbered(name: str, known: list[Any], ids: list[str], values: list[Any]) -> tuple[Floats, list[Any]]:
    """Each value's number, and the values that are new. Those are numbered on from the `known` ones."""
    codes = {value: code for code, value in enumerate(known)}
    numbers = np.array([codes.setdefault(value, len(codes)) for value in values], np.float64)
    most = limits.MAX_FEATURE_VALUES
    if len(codes) > most:
        first_too_many = (numbers >= most).argmax()
        raise Invalid(Message("feature_values_over_limit", arm=ids[first_too_many], title=name, most=most))
    return numbers, list(codes)[len(known) :]


class FeatureNames:
    """It only ever grows, and each change replaces its table, so readers may share it without a lock."""

    def __init__(self) -> None:
        self.table: FeatureTable = {}

    @property
    def is_text(self) -> Mask:
        return np.array([feature_type != NUMERIC for feature_type, _ in self.table.values()], np.bool_)

    def extend(self, added: Mapping[str, Sequence[Any]]) -> None:
        table = dict(self.table)
        for name, (feature_type, new_values) in added.items():
            known = table[name][1] if name in table else []
            table[name] = (feature_type, [*known, *new_values])
        self.table = table

    def of_arm(self, numbers: Floats) -> dict[str, Value]:
        """An arm's features as they were given, from the engine's numbers for them."""
        features = {}
        for (name, (feature_type, values)), number in zip(self.table.items(), numbers.tolist(), strict=False):
            if not np.isnan(number):
                features[name] = number if feature_type == NUMERIC else values[int(number)]
        return features

    def read(self, specs: Sequence[Mapping[str, Any]], present: Floats) -> tuple[Floats, FeatureTable]:
        """The arms' features once the specs are applied to the `present` ones, and the names that are new.

        What a spec leaves out stays. A null takes one feature away, or all of them where it stands for `features`.
        """
        given = [spec.get("features") or {} for spec in specs]
        names = self._names_with(given)
        check_feature_cells(len(specs), len(names))
        features = np.full((len(specs), len(names)), np.nan)
        features[:, : present.shape[1]] = present
        all_cleared = [arm for arm, spec in enumerate(specs) if "features" in spec and spec["features"] is None]
        features[all_cleared] = np.nan
        added: FeatureTable = {}
        for column, name in enumerate(names):
            cleared = [arm for arm, own in enumerate(given) if name in own and own[name] is None]
            features[cleared, column] = np.nan
            arms = [arm for arm, own in enumerate(given) if own.get(name) is not None]
            if arms:
                ids = [specs[arm]["id"] for arm in arms]
                values = [given[arm][name] for arm in arms]
                features[arms, column], added[name] = self._read_one(name, ids, values)
        return features, added

    def _names_with(self, given: list[Mapping[str, Any]]) -> list[str]:
        """The known features, and then the new ones in the order in which they first have a value."""
        with_a_value = dict.fromkeys(name for own in given for name, value in own.items() if value is not None)
        names = [*self.table, *(name for name in with_a_value if name not in self.table)]
        if len(names) > limits.MAX_FEATURES:
            raise Invalid(Message("feature_names_over_limit", count=len(names), most=limits.MAX_FEATURES))
        return names

    def _read_one(self, name: str, ids: list[str], values: list[Any]) -> tuple[Floats, tuple[FeatureType, list[Any]]]:
        """One feature's numbers for these arms, and its entry of the table. A new one has its first value's type."""
        feature_type, known = self.table.get(name, (_FEATURE_TYPES[type(values[0])], []))
        _check_one_type(name, feature_type, ids, values)
        if feature_type == NUMERIC:
            return _finite_numbers(name, ids, values), (feature_type, [])
        numbers, new_values = _numbered(name, known, ids, values)
        return numbers, (feature_type, new_values)
