"""Several concepts of the ground, as one prior."""

import dataclasses
import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError

# Neighbouring scenarios differ by about this many degrees, or by this in the log of the scale.
_STEPS = {"angle": 20.0, "scale": 0.3}
# Each costs a fit and an inversion, so the steps widen to keep to about this many.
_MOST = 12


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Scenarios:
    """Several training images or fitted priors, of which `invert` lets the data choose.

    Each is inverted and weighed by its evidence. `Posterior.scenarios` gives their probabilities,
    and the draws are mixed to match. A label must mean the same facies in all of them. They
    share any `max_calls` equally, and each gets a numbered `checkpoint`.

    Eight runs of each first rule out the hopeless ones. The probabilities are averaged over the
    evidence's Monte Carlo error, and a warning says when that is too large to choose.

    Args:
        priors: `{name: training}`, each as for `invert`. A fitted one must be a `MarkovMesh`.
        probabilities: `{name: weight}` before the data; by default all are equal.
    """

    priors: Mapping[str, Any]
    probabilities: Mapping[str, float] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        priors, given = self.priors, self.probabilities
        if not (isinstance(priors, Mapping) and priors and all(isinstance(k, str) for k in priors)):
            raise InputError(
                'Scenarios takes training images by name, as in {"valleys": a, "lenses": b}; '
                f"got {priors!r:.60}"
            )
        if any(isinstance(x, Scenarios) for x in priors.values()):
            raise InputError("a scenario cannot itself be Scenarios; list them all in one")
        if not isinstance(given, Mapping) or (given and set(given) != set(priors)):
            raise InputError(
                f"probabilities needs a weight for each of {list(priors)}; got {given}"
            )
        weights = {k: checks.positive(f"probabilities[{k!r}]", given.get(k, 1)) for k in priors}
        total = sum(weights.values())
        object.__setattr__(self, "priors", dict(priors))
        object.__setattr__(self, "probabilities", {k: x / total for k, x in weights.items()})

    def __repr__(self) -> str:
        return f"Scenarios({checks.listing(map(repr, self.priors))})"


class Variant(NamedTuple):
    """One value of `angle` and `scale`."""

    name: str
    probability: float
    geology: dict[str, Any]


def variants_of(geology: dict[str, Any]) -> list[Variant]:
    """Equally likely quantiles of any distributions in `angle` and `scale`. Empty without any."""
    parts = {k: list(x) if isinstance(x, tuple | list) else [x] for k, x in geology.items()}
    places = [(k, i) for k in _STEPS for i, x in enumerate(parts[k]) if hasattr(x, "ppf")]
    if not places:
        return []
    counts = np.array([_span(key, parts[key][i]) / _STEPS[key] for key, i in places]).clip(3)
    counts *= min(1, (_MOST / counts.prod()) ** (1 / len(counts)))
    knots = [
        parts[key][i].ppf((np.arange(count) + 0.5) / count)
        for (key, i), count in zip(places, counts.round().clip(2), strict=True)
    ]
    found: dict[str, Variant] = {}
    for values in itertools.product(*knots):
        own, words = {key: list(x) for key, x in parts.items()}, []
        for (key, i), value in zip(places, values, strict=True):
            own[key][i] = float(value)
            words.append(f"{key}{f'[{i}]' * (len(own[key]) > 1)}={value:.3g}")
        name, changed = (
            ", ".join(words),
            {k: own[k] if own[k][1:] else own[k][0] for k, _ in places},
        )
        # A discrete distribution repeats its likelier values.
        before = found[name].probability if name in found else 0
        found[name] = Variant(name, before + 1 / math.prod(map(len, knots)), geology | changed)
    return list(found.values())


def _span(key: str, distribution: Any) -> float:
    """The width of an even distribution with the same middle 80%."""
    try:
        low, high = map(float, distribution.ppf([0.1, 0.9]))
    except (TypeError, ValueError):
        low = high = np.nan
    if not np.isfinite(high - low) or (key == "scale" and low <= 0):
        raise InputError(
            f"{key} must be a number, a map, or a frozen SciPy distribution of "
            + ("degrees, such as uniform(0, 90)" if key == "angle" else "factors above zero")
        )
    return (high - low if key == "angle" else math.log(high / low)) / 0.8
