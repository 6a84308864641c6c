"""The names of a deployment's features and of their values. The engine knows both by number."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from fairrmab import limits
from fairrmab.engine.arrays import Floats, Mask
from fairrmab.errors import Invalid, Said
from fairrmab.wording.words import quoted

Kind = Literal["a number", "text", "true or false"]
Value = float | str | bool
Added = dict[str, tuple[Kind, list[Any]]]  # by feature: its kind, and those of its values that are new
_KINDS: dict[type, Kind] = {float: "a number", int: "a number", str: "text", bool: "true or false"}


def _refusal(spec: Mapping[str, Any], name: str, problem: str) -> Invalid:
    """It never quotes a value, since those are personal."""
    return Invalid(Said(f"features of arm {quoted(spec['id'])}: {quoted(name)} {problem}", "unfit_feature", title=name))


class FeatureNames:
    """It only ever grows, and each change replaces its table, so readers may share it without a lock."""

    def __init__(self) -> None:
        self.table: Added = {}

    @property
    def is_text(self) -> Mask:
        return np.array([kind != "a number" for kind, _ in self.table.values()], np.bool_)

    def extend(self, added: Mapping[str, Sequence[Any]]) -> None:
        table = dict(self.table)
        for name, (kind, values) in added.items():
            table[name] = (kind, [*table.get(name, (kind, []))[1], *values])
        self.table = table

    def of_arm(self, row: Floats) -> dict[str, Value]:
        return {
            name: value if kind == "a number" else values[int(value)]
            for (name, (kind, values)), value in zip(self.table.items(), row.tolist(), strict=False)
            if not np.isnan(value)
        }

    def read(self, specs: Sequence[Mapping[str, Any]], present: Floats) -> tuple[Floats, Added]:
        """The arms' features once the specs are applied to the `present` ones, and the names that are new."""
        given = [spec.get("features") or {} for spec in specs]
        listed = dict.fromkeys(name for own in given for name, value in own.items() if value is not None)
        names = [*self.table, *(name for name in listed if name not in self.table)]
        if len(names) > limits.MAX_FEATURES:
            raise Invalid(
                Said(
                    f"features: {len(names):,} exceed the limit of {limits.MAX_FEATURES}. Leave some out.",
                    "too_many_features",
                    most=limits.MAX_FEATURES,
                )
            )
        limits.check_feature_cells(len(specs), len(names))
        table, added = np.full((len(specs), len(names)), np.nan), {}
        table[:, : present.shape[1]] = present
        table[[row for row, spec in enumerate(specs) if spec.get("features", {}) is None]] = np.nan
        for column, name in enumerate(names):
            table[[row for row, own in enumerate(given) if own.get(name, 0) is None], column] = np.nan
            if rows := [row for row, own in enumerate(given) if own.get(name) is not None]:
                table[rows, column], added[name] = self._read_one(name, [given[row][name] for row in rows], rows, specs)
        return table, added

    def _read_one(
        self, name: str, values: list[Any], rows: list[int], specs: Sequence[Mapping[str, Any]]
    ) -> tuple[Floats, tuple[Kind, list[Any]]]:
        kind, known = self.table.get(name, (_KINDS[type(values[0])], []))
        if any(_KINDS[found] != kind for found in set(map(type, values))):
            at = next(at for at, value in enumerate(values) if _KINDS[type(value)] != kind)
            raise _refusal(specs[rows[at]], name, f"is {_KINDS[type(values[at])]} here, and {kind} for other arms.")
        if kind == "a number":
            numbers = np.array(values, np.float64)
            if not (finite := np.isfinite(numbers)).all():
                raise _refusal(specs[rows[finite.argmin()]], name, "is not finite. Leave it out where it is unknown.")
            return numbers, (kind, [])
        codes = {value: code for code, value in enumerate(known)}
        numbers = np.array([codes.setdefault(value, len(codes)) for value in values], np.float64)
        if len(codes) > limits.MAX_FEATURE_VALUES:
            problem = f"has more than {limits.MAX_FEATURE_VALUES:,} different values. If it is an id, leave it out."
            raise _refusal(specs[rows[(numbers >= limits.MAX_FEATURE_VALUES).argmax()]], name, problem)
        return numbers, (kind, list(codes)[len(known) :])
