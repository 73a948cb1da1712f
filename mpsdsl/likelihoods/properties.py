"""The map from facies to the physical property that data respond to."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.facies import describe
from mpsdsl.core.model.term import CategoryClaim
from mpsdsl.core.model.tracker import Domain

from .unknowns import Unknown, number_or_unknown, positive_or_unknown

Values = dict[checks.Facies, float | Unknown]


@dataclasses.dataclass(frozen=True, eq=False)
class Properties:
    """Each code's value, under its name among a posterior's parameters.

    The physics sees the value itself, or a `transform` of it, which then must be positive.
    """

    values: dict[str, float | Unknown]
    transform: Callable[[np.ndarray], np.ndarray] | None = None

    @classmethod
    def of(cls, name: str, given: Values | None, domain: Domain, transform: Any = None) -> Self:
        """From the argument `name`, whose keys are labels or names. By default, the labels."""
        categories = domain.categories
        value = domain.by_label(name, given or {label: float(label) for label in categories})
        if lacking := [describe(label, domain.names) for label in categories if label not in value]:
            raise InputError(
                f"the label {checks.listing(lacking)} has no {name}: the model's categories are "
                f"{categories}, but {name}= covers {tuple(given or ())}; give one for each label"
            )
        return cls({f"{name}[{label}]": value[label] for label in categories}, transform)

    def at(self, normal: Any = ()) -> np.ndarray:
        """`[code]`, with the unknowns at these standard normal numbers, or else their medians."""
        rest, given = iter(normal), self.values.values()
        values = np.array([x.at(next(rest, 0)) if isinstance(x, Unknown) else x for x in given])
        return self.transform(np.where(values > 0, values, np.nan)) if self.transform else values


def optional_values(value: Mapping[Any, Any] | None) -> Values | None:
    return None if value is None else checks.by_label("value", value, number_or_unknown)


def positive_values(name: str, given: Mapping[Any, Any]) -> Values:
    """Those of a property that acts through its logarithm."""
    for label, value in given.items() if isinstance(given, Mapping) else ():
        if isinstance(value, int | float) and value < 0:
            raise InputError(
                f"{name}[{label}] must be above zero; got {value}. Give the {name} itself, and not "
                "its logarithm"
            )
    return checks.by_label(name, given, positive_or_unknown)


def claim_of(values: Values | None) -> CategoryClaim:
    return CategoryClaim(tuple(values), complete=True, valued=True) if values else CategoryClaim()
