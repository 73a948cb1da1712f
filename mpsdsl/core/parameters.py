"""A model's parameters: the numbers for which its terms were given SciPy distributions."""

import collections
import dataclasses
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError

# An unknown is handled as the standard normal number that has the same quantile, up to this size.
NORMAL_RANGE = 6.0
_NORMALS = np.linspace(-NORMAL_RANGE, NORMAL_RANGE, 2401)
_SPACING = 2 * NORMAL_RANGE / (len(_NORMALS) - 1)

# The values of some of a term's unknowns, by name. The others take their medians.
Numbers = Mapping[str, Any]


class Unknown:
    """A continuous distribution, as a table of its quantiles."""

    def __init__(self, name: str, distribution: Any) -> None:
        from scipy import stats

        quantile = getattr(distribution, "ppf", None) or distribution.icdf
        try:
            with np.errstate(invalid="ignore"):
                self.quantiles = np.asarray(quantile(special.ndtr(_NORMALS)), float)
        except (TypeError, ValueError):
            self.quantiles = np.array(np.nan)
        # A family, such as `norm` itself, has quantiles too, but its parameters were forgotten.
        frozen = distribution is not getattr(stats, getattr(distribution, "name", ""), None)
        if not (
            frozen and self.quantiles.shape == _NORMALS.shape and np.isfinite(self.quantiles).all()
        ):
            raise InputError(
                f"{name} must be a number, or one distribution with valid parameters, such as "
                "scipy.stats.norm(1600, 80)"
            )
        # Only where a distribution jumps does its function overshoot at its quantiles.
        if hasattr(distribution, "cdf"):
            with np.errstate(all="ignore"):
                beyond = distribution.cdf(self.quantiles[::60]) - special.ndtr(_NORMALS[::60])
            if np.max(beyond) > 1e-3:
                raise InputError(f"{name} needs a continuous distribution; got a discrete one")

    def at(self, normal: float) -> float:
        """Interpolated by hand, since slice sampling calls it too often for `np.interp`."""
        place = (min(max(float(normal), -NORMAL_RANGE), NORMAL_RANGE) + NORMAL_RANGE) / _SPACING
        low = min(int(place), len(_NORMALS) - 2)
        first, second = self.quantiles.item(low), self.quantiles.item(low + 1)
        return first + (second - first) * (place - low)

    def normal(self, value: float) -> float:
        return float(np.interp(value, self.quantiles, _NORMALS))

    def __repr__(self) -> str:
        return f"<{self.at(-1.96):.4g} to {self.at(1.96):.4g}>"


def is_distribution(value: Any) -> bool:
    return hasattr(value, "ppf") or hasattr(value, "icdf")


def number_or_unknown(name: str, value: Any) -> float | Unknown:
    return Unknown(name, value) if is_distribution(value) else checks.number(name, value)


def positive_or_unknown(name: str, value: Any) -> float | Unknown:
    """An unknown may have a tail below zero, which then counts as impossible."""
    if not is_distribution(value):
        return checks.positive(name, value)
    unknown = Unknown(name, value)
    checks.positive(f"the median of {name}", unknown.at(0))
    return unknown


def median(value: float | Unknown) -> float:
    return value.at(0) if isinstance(value, Unknown) else value


def value_of(name: str, given: float | Unknown, numbers: Numbers) -> float:
    return numbers[name] if name in numbers and isinstance(given, Unknown) else median(given)


def positive_or_nan(value: float) -> float:
    return value if value > 0 else np.nan


def slopes_of(function: Callable[[np.ndarray], np.ndarray], normal: np.ndarray) -> np.ndarray:
    """`[result, unknown]`: what one prior standard deviation of each adds."""
    steps = 0.1 * np.eye(len(normal))
    slopes = np.transpose([(function(normal + x) - function(normal - x)) / 0.2 for x in steps])
    return np.where(np.isnan(slopes), 0, slopes)


class Claim(NamedTuple):
    """A number that a term wants drawn. Claims with a `meaning` in common are one parameter.

    Without an `unknown`, the term draws it by itself and only needs a name for it.
    """

    unknown: Unknown | None
    meanings: frozenset[Hashable] = frozenset()


@dataclasses.dataclass(frozen=True, eq=False)
class Parameters:
    """A state of them is a vector of standard normal numbers, one for each of the `names`.

    Attributes:
        places: for each term, where its own unknowns stand in that vector.
        titles: for each term, the name in results of each number that it claims.
    """

    names: tuple[str, ...]
    places: dict[str, np.ndarray]
    titles: dict[str, dict[str, str]]

    @classmethod
    def of(cls, claims: Mapping[str, Mapping[str, Claim]]) -> Self:
        """From each term's claims, by its own names for them."""
        firsts: dict[tuple[str, str], tuple[str, str]] = {}
        known: dict[Hashable, tuple[str, str]] = {}
        for term, own in claims.items():
            for name, claim in own.items():
                earlier = [known[x] for x in claim.meanings if x in known]
                for other, its_name in earlier:
                    _check_same(name, {other: claims[other][its_name], term: claim})
                firsts[term, name] = min(earlier, default=(term, name))
                known |= dict.fromkeys(claim.meanings, firsts[term, name])
        distinct = dict.fromkeys(firsts.values())
        uses = collections.Counter(name for _, name in distinct)
        title = {(t, name): f"{t}.{name}" if uses[name] > 1 else name for t, name in distinct}
        titles = {t: {name: title[firsts[t, name]] for name in own} for t, own in claims.items()}
        names = tuple(title[t, name] for t, name in distinct if claims[t][name].unknown)
        places = {
            t: np.array([names.index(titles[t][k]) for k, x in own.items() if x.unknown], int)
            for t, own in claims.items()
        }
        return cls(names, places, titles)

    def seen_by(self, term: str, drawn: Numbers) -> dict[str, Any]:
        """A result's parameters, under one term's own names."""
        return {k: drawn[x] for k, x in self.titles.get(term, {}).items() if x in drawn}


def _check_same(name: str, claims: dict[str, Claim]) -> None:
    first, second = (np.array(x.unknown and x.unknown.quantiles) for x in claims.values())
    if not np.allclose(first, second, rtol=0, atol=1e-6 * np.ptp(first)):
        said = " but ".join(f"{x.unknown} in {term}" for term, x in claims.items())
        waves = ". If the times are of different waves, name one with wave="
        raise InputError(
            f"two terms disagree on {name}: it is {said}. A facies has one value, so give both the "
            f"same distribution{waves if 'velocity' in name else ''}"
        )
