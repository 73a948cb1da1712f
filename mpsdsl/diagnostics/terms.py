"""Whether the assumptions of each kind of term hold, before any run and for a final image."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from mpsdsl.core.errors import InputError
from mpsdsl.core.model.model import Model, allowed_codes
from mpsdsl.core.model.term import codes_of
from mpsdsl.core.parameters import Numbers
from mpsdsl.core.results.data_fit import DataFit
from mpsdsl.core.results.findings import Finding, found
from mpsdsl.likelihoods.cells.soft_data import SoftData
from mpsdsl.likelihoods.measurement import Measurement
from mpsdsl.likelihoods.seismic.seismic import Seismic
from mpsdsl.likelihoods.tomography.tomography import Tomography
from mpsdsl.priors.counts.pattern_counts import CountEnergy

from . import maps, rays, traces

# For a term's name: some runs' log evidence with its data as they are, and with the other sign.
# Soft data in more than this share of the cells are a map.
_DENSE = 0.1

Polarity = Callable[[str], tuple[np.ndarray, np.ndarray]]


def refuse_repeated_maps(model: Model) -> None:
    """A few logs that repeat themselves only get a finding. A whole map would be far too sure."""
    for bound in (x for x in model._as_given if isinstance(x.term, SoftData) and x.weight >= 1):
        dense = len(bound.tracker.probabilities()[0]) > _DENSE * model.grid.size  # type: ignore[attr-defined]
        if dense and (finding := next(maps.repetition(bound.tracker, model._domain), None)):
            raise InputError(finding.about(bound.name).text)


def of_model(model: Model) -> Iterator[Finding]:
    hard = [term for term in model._terms if not term.tracker.yields_to_hard_data]
    for bound in (x for x in model._as_given if x.weight):
        own: Iterable[Finding] = ()
        if isinstance(bound.term, SoftData):
            own = maps.of_map(bound.tracker, model._domain, *allowed_codes(hard, model._domain))
        elif isinstance(bound.term, Seismic):
            own = traces.of_traces(bound.term, model._domain)
        yield from (x.about(bound.name) for x in own)


def of_image(
    model: Model,
    values: np.ndarray,
    parameters: Numbers,
    fits: Mapping[str, DataFit],
    polarity: Polarity | None = None,
) -> Iterator[Finding]:
    """For an image with its own `parameters`, and the terms that have `fits`."""
    # Their solvers are slow to import, and `simulate` has no use for them.
    from mpsdsl.likelihoods.groundwater.heads import Heads
    from mpsdsl.likelihoods.resistivity.resistivity import Resistivity

    codes = codes_of(values, model._domain)
    for bound in (x for x in model._terms if x.name in fits):
        term, numbers = bound.term, model._parameters.seen_by(bound.name, parameters)
        measured = bound.measurement.at(bound.measurement.normal_of(numbers))
        own = [*_of_variation(measured, model._found.get(bound.name, {}))]
        if isinstance(term, Tomography):
            own += rays.of_rays(
                term, measured, codes, fits[bound.name], model._found.get(bound.name, {})
            )
        elif isinstance(term, Seismic):
            own += traces.of_residuals(measured, codes)
            own += traces.of_polarity(*polarity(bound.name)) if polarity else ()
        elif isinstance(term, Resistivity):
            own += _of_readings(term, model)
        elif isinstance(term, Heads):
            own.append(found("approximation", _HEADS))
        yield from (x.about(bound.name) for x in own)


_HEADS = (
    "very different layouts of the facies can give the same heads, and the runs may have missed "
    "some, so the maps can be too sure even where the heads are fitted. Add wells or pumping "
    "tests, and check the maps against wells that were left out."
)


def _of_variation(measured: Measurement, options: Mapping[str, Any]) -> Iterator[Finding]:
    """Variation that was found can also hide values that are wrong."""
    if (size := options.get("variability")) and size > (
        apart := np.ptp(np.log(measured.properties.given(measured.numbers))) / 2
    ):
        name = measured.properties.name
        yield found(
            "large-variation",
            f"the data are not fitted by the facies' own values. They call for variability={size}, "
            f"while the facies' log {name} differs by only ±{apart:.2g}, so the maps say little. "
            f"Check sigma, the units and each label's {name}.",
        )


def _of_readings(term: Any, model: Model) -> Iterator[Finding]:
    if term._assumed:
        yield found(
            "assumed-error",
            f"the survey states no errors, so {term._noise.typical.sigma[0]:.0%} was assumed.",
        )
    if term._options["variability"]:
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
    for term in (x for x in model._terms if x.weight):
        if isinstance(term.tracker, CountEnergy) and (share := term.tracker.unseen(codes)) >= 0.5:
            yield found(
                "unseen-patterns",
                f"{term.name}: {share:.0%} of the image's patterns never occur in the training "
                "image. Raise the term's weight, or use a smaller template or a larger training "
                "image.",
            )
