"""Models whose priors are given as training images, which are checked first and fitted later."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import Grid
from mpsdsl.core.grids.image import GAP, decode, training_images
from mpsdsl.core.model.learner import FitOptions
from mpsdsl.core.model.model import Model
from mpsdsl.core.model.scenarios import Scenarios, Unfitted, blaming
from mpsdsl.core.model.term import Term
from mpsdsl.core.results.fit import Fit
from mpsdsl.core.zones.turning import true_scale
from mpsdsl.core.zones.variants import made_up

from .around import labels_of, mesh_learner
from .fit import fit_of, unpacked

# Neighbouring scenarios differ by about this many degrees, or by this in the log of the scale.
_STEPS = {"angle": 20.0, "scale": 0.3}
# Each costs a fit and an inversion, so the steps widen to keep to about this many.
_MOST = 12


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


def model_of(
    training: Any,
    grid: Grid,
    data: Term,
    geology: dict[str, Any],
    active: ArrayLike | None,
    adapt: bool,
) -> Model:
    """For the arguments of `invert`. One training image is one scenario, which has no name."""
    checks.instance("grid", grid, Grid, "Grid(nx=50, ny=120)")
    checks.instance("data", data, Term, "Tomography(...) + HardData(...)")
    variants, adapt = variants_of(geology), checks.instance("adapt", adapt, bool, "False")
    given = training if isinstance(training, Scenarios) else Scenarios({"": training})
    # A distribution of angles or scales already says in what the image may be wrong.
    if adapt and not (variants or isinstance(training, Scenarios | Term | Fit)):
        given = Scenarios.around(training)
    if given._adapts and (variants or not adapt):
        raise InputError("Scenarios.around takes neither adapt=False nor a distribution as centre")
    priors, probabilities, variants = {}, {}, variants or [Variant("", 1, geology)]
    for name, member in given._members().items():
        if isinstance(member, Term) and any(x is not None for x in geology.values()):
            with blaming(name):
                raise InputError(
                    "angle=, scale= and secondary= act on training images, and this prior is "
                    "fitted already; pass the images, or give those options to fit"
                )
        for variant in variants:
            title = ", ".join(filter(None, (name, variant.name)))
            is_fitted = isinstance(member, Term)
            priors[title] = member if is_fitted else member.laid_out(variant.geology)
            probabilities[title] = given.probabilities[name] * variant.probability
    single = isinstance(priors.get(""), Term)
    return Model(
        grid, priors[""] if single else Scenarios(priors, probabilities), data, active=active
    )


def fitted(model: Model, progress: bool | None) -> Model:
    """The same model, with a prior in place of any training images."""
    if not isinstance(scenarios := model.prior, Scenarios):
        return model
    members = scenarios._members()
    if model._fitted or len(model._scenarios) == len(members):
        return model._fitted or model
    for name, member in members.items():
        if isinstance(member, Unfitted):
            with blaming(name):
                member = _on_the_grid(member, model)
                members[name] = _learned(member, model, progress)
    prior = members.get("") or Scenarios(members, scenarios.probabilities)
    model._fitted = model._with(prior, model.likelihood)
    model._fitted._around = member if scenarios._adapts else None
    return model._fitted


def imitation(model: Model, progress: bool | None) -> Term:
    """A prior that particles can draw, fitted to the draws or training images of the model's."""
    if (examples := model._domain.examples) is None:
        raise InputError(
            f"{model.prior!r:.60} has neither draws nor a training image, so it cannot be weighed "
            "against other scenarios; add it to a prior that has"
        )
    images = [decode(codes, model.categories) for codes in examples()]
    return _learned(Unfitted(images), model, progress)


def _on_the_grid(member: Unfitted, model: Model) -> Unfitted:
    """With images of the grid's dimensions, and the scale that keeps their bodies' true size."""
    training, geology, grid = member.training, member.geology, model.grid
    if training is None:
        return member
    if member.is_sections:
        from mpsdsl.inference.simulation.simulate import volume_from_sections  # slow to import

        training = volume_from_sections(training, grid, geology.get("secondary"))
    if geology.get("scale") is None:
        geology = {**geology, "scale": true_scale(training_images(training), grid)}
    return member._replace(training=training, geology=geology)


def _learned(member: Unfitted, model: Model, progress: bool | None) -> Term:
    if (training := member.training) is None:
        unknown = np.full(model.grid.shape, GAP, np.uint8)
        training = labels_of(made_up(unknown, len(model.categories)), model)
    learner = mesh_learner(model, unpacked(training), member.geology, FitOptions())
    prior = fit_of(learner, progress).model
    return prior + member.beside if member.beside else prior
