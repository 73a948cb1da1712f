"""Whether the assumptions of each kind of term hold, before any run and for a final image.

A kind is known by its class's name, so that no call imports the physics of terms that it lacks.
"""

import importlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from mpsdsl.core.model.model import Model, allowed_codes
from mpsdsl.core.model.parameters import Numbers
from mpsdsl.core.model.term import codes_of
from mpsdsl.core.results.data_fit import DataFit
from mpsdsl.core.results.findings import Finding, found

# For a term's name: some runs' log evidence with its data as they are, and with the other sign.
Polarity = Callable[[str], tuple[np.ndarray, np.ndarray]]


def _is(term: Any, kind: str) -> bool:
    return any(x.__name__ == kind and "mpsdsl" in x.__module__ for x in type(term).__mro__)


def _checks(module: str) -> Any:
    return importlib.import_module(f"{__package__}.{module}")


def of_model(model: Model) -> Iterator[Finding]:
    hard = [term for term in model._terms if not term.tracker.yields_to_hard_data]
    for bound in (x for x in model._as_given if x.weight):
        own: Any = ()
        if _is(bound.term, "SoftData"):
            own = _checks("maps").of_map(
                bound.tracker, model._domain, *allowed_codes(hard, model._domain)
            )
        elif _is(bound.term, "Seismic"):
            own = _checks("traces").of_traces(bound.term, model._domain)
        yield from (x.about(bound.name) for x in own)


def of_image(
    model: Model,
    values: np.ndarray,
    parameters: Numbers,
    fits: Mapping[str, DataFit],
    polarity: Polarity | None = None,
) -> Iterator[Finding]:
    """For an image with its own `parameters`, and the terms that have `fits`."""
    codes = codes_of(values, model._domain)
    for bound in (x for x in model._terms if x.name in fits):
        term, measured = bound.term, bound.measurement
        measured = measured.at(
            measured.normal_of(model._parameters.seen_by(bound.name, parameters))
        )
        own: list[Finding] = []
        if _is(term, "Tomography"):
            own += _checks("rays").of_rays(term, measured, codes, fits[bound.name])
        elif _is(term, "Seismic"):
            own += _checks("traces").of_residuals(measured, codes)
            own += _checks("traces").of_polarity(*polarity(bound.name)) if polarity else ()
        elif _is(term, "Resistivity"):
            own += _of_readings(term, model)
        elif _is(term, "Heads"):
            own.append(found("approximation", _HEADS))
        yield from (x.about(bound.name) for x in own)


_HEADS = (
    "very different layouts of the facies can give the same heads, and the runs may have missed "
    "some, so the maps can be too sure even where the heads are fitted. Add wells or pumping "
    "tests, and check the maps against wells that were left out."
)


def _of_readings(term: Any, model: Model) -> Iterator[Finding]:
    if term._assumed:
        yield found(
            "assumed-error",
            f"the survey states no errors, so {term._noise.typical.sigma[0]:.0%} was assumed.",
        )
    if term.variability:
        yield found(
            "approximation",
            "variation within the facies counts as a Gaussian error in the readings, which is an "
            "approximation, so the maps can be too sure. Check them against wells.",
        )
    if deep := np.sum(term._shares_below(*term._terrain(model._domain)) > 0.5):
        yield found(
            "shallow-grid",
            f"{deep} readings owe more than half to the ground below the grid, which is taken to "
            "continue its lowest cells; a deeper grid would be safer.",
        )


def unseen_patterns(model: Model, values: np.ndarray) -> Iterator[Finding]:
    codes = codes_of(values, model._domain)
    for term in (x for x in model._terms if x.weight and _is(x.tracker, "CountEnergy")):
        if (share := term.tracker.unseen(codes)) >= 0.5:  # type: ignore[attr-defined]
            yield found(
                "unseen-patterns",
                f"{term.name}: {share:.0%} of the image's patterns never occur in the training "
                "image. Raise the term's weight, or use a smaller template or a larger training "
                "image.",
            )
