"""The map from facies to the physical property that data respond to."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np

from mpsdsl.core import checks, parameters
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.facies import describe
from mpsdsl.core.model.term import CategoryClaim
from mpsdsl.core.model.tracker import Domain
from mpsdsl.core.parameters import Claim, Numbers, Unknown


class Values(dict[checks.Facies, float | Unknown]):
    """Each facies' checked value. Terms that got the same `source` share its unknowns."""

    source: Any = None


@dataclasses.dataclass(frozen=True, eq=False)
class Properties:
    """Each code's value, under its name among a posterior's parameters.

    The physics sees the value itself, or a `transform` of it, which then must be positive.
    """

    values: dict[str, float | Unknown]
    claims: dict[str, Claim]
    transform: Callable[[np.ndarray], np.ndarray] | None = None

    @classmethod
    def of(cls, name: str, given: Any, domain: Domain, transform: Any = None) -> Self:
        """From the argument `name`, whose keys are labels or names. By default, the labels."""
        categories = domain.categories
        value = domain.by_label(name, given or {label: float(label) for label in categories})
        if lacking := [describe(label, domain.names) for label in categories if label not in value]:
            raise InputError(
                f"the label {checks.listing(lacking)} has no {name}: the model's categories are "
                f"{categories}, but {name}= covers {tuple(given or ())}; give one for each label"
            )
        # A plain "value" could be any property, so only the user's own object identifies it.
        owners = [id(getattr(given, "source", given))] + ([] if name == "value" else [name])
        claims = {
            f"{name}[{label}]": Claim(x, frozenset((owner, label) for owner in owners))
            for label in categories
            if isinstance(x := value[label], Unknown)
        }
        return cls({f"{name}[{label}]": value[label] for label in categories}, claims, transform)

    @property
    def name(self) -> str:
        return next(iter(self.values)).rpartition("[")[0]

    def given(self, numbers: Numbers) -> np.ndarray:
        """`[code]`: as the user gave them."""
        return np.array([parameters.value_of(name, x, numbers) for name, x in self.values.items()])

    def at(self, numbers: Numbers) -> np.ndarray:
        """`[code]`: as the physics sees them."""
        values = self.given(numbers)
        return self.transform(np.where(values > 0, values, np.nan)) if self.transform else values

    def at_deviation(self, normal: float = 0) -> np.ndarray:
        """With every unknown that many standard deviations from its median."""
        return self.at({k: x.at(normal) for k, x in self.values.items() if isinstance(x, Unknown)})


def optional_values(value: Mapping[Any, Any] | None) -> Values | None:
    return None if value is None else _checked("value", value, parameters.number_or_unknown)


def positive_values(name: str, given: Mapping[Any, Any]) -> Values:
    """Those of a property that acts through its logarithm or its reciprocal."""
    for label, value in given.items() if isinstance(given, Mapping) else ():
        if isinstance(value, int | float) and value < 0:
            raise InputError(
                f"{name}[{label}] must be above zero; got {value}. Give the {name} itself, and not "
                "its logarithm"
            )
    return _checked(name, given, parameters.positive_or_unknown)


def _checked(name: str, given: Mapping[Any, Any], check: Callable[[str, Any], Any]) -> Values:
    values = Values(checks.by_label(name, given, check))
    values.source = given
    return values


def claim_of(values: Values | None) -> CategoryClaim:
    return CategoryClaim(tuple(values), complete=True, valued=True) if values else CategoryClaim()
