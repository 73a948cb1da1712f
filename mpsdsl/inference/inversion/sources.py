"""What a user may give as `training`, checked ahead of any fit."""

import contextlib
import inspect
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids import facies
from mpsdsl.core.grids.grid import Grid
from mpsdsl.core.grids.image import training_images
from mpsdsl.core.grids.training import TrainingSet
from mpsdsl.core.model.model import Model
from mpsdsl.core.model.term import Term
from mpsdsl.core.results.fit import Fit
from mpsdsl.core.zones.turning import warn_of_cell_sizes
from mpsdsl.inference.sampling.sample import checked_counts, sample
from mpsdsl.inference.simulation.simulate import volume_from_sections

from .scenarios import Scenarios, Variant, variants_of


class Source(NamedTuple):
    content: Any  # a fitted prior, or training images
    geology: dict[str, Any]


class Sources:
    """The priors to fit: one, or one for each scenario.

    Attributes:
        probabilities: of the scenarios; None for a single prior.
    """

    def __init__(
        self, training: Any, grid: Grid, geology: dict[str, Any], options: dict[str, Any]
    ) -> None:
        """`options` are those of `sample`."""
        checks.instance("grid", grid, Grid, "Grid(nx=50, ny=120)")
        inspect.signature(sample).bind(None, **options)
        checked_counts(options)
        self.grid = grid
        self.parts: dict[str, Source] = {}
        self.probabilities: dict[str, float] | None = None
        several, variants = isinstance(training, Scenarios), variants_of(geology)
        if not several and not variants:
            self.parts[""] = Source(_content(training, grid, geology), geology)
            return
        if options.get("replicas", 1) != 1 or any(
            options.get(name) is not None for name in ("warmup", "thin", "moves", "start")
        ):
            raise InputError(
                "scenarios are weighed by their evidence, which Markov chains cannot tell; leave "
                "out warmup=, thin=, moves=, replicas= and start="
            )
        scenarios, self.probabilities = training if several else Scenarios({"": training}), {}
        for name, given in scenarios.priors.items():
            with _blaming(name):
                content = _content(given, grid, geology)
            for variant in variants or [Variant("", 1, geology)]:
                title = ", ".join(filter(None, (name, variant.name)))
                self.parts[title] = Source(content, variant.geology)
                self.probabilities[title] = scenarios.probabilities[name] * variant.probability

    def model_of_data(self, data: Term, active: ArrayLike | None) -> Model:
        """The data alone, among the facies of all the priors. This reports their faults."""
        known: dict[str, Any] = {}
        for name, (content, _) in self.parts.items():
            with _blaming(name):
                known[name] = (
                    Model(self.grid, content, data, active=active)
                    if isinstance(content, Term)
                    else TrainingSet(content, 2)
                )
        categories = tuple(sorted({label for x in known.values() for label in x.categories}))
        for name, x in known.items():
            if isinstance(x, Model) and x.categories != categories:
                raise InputError(
                    f"scenario {name!r} was fitted with the categories {x.categories}, and the "
                    f"others have {categories}; fit MarkovMesh(categories=...) with them all"
                )
        names = facies.merged((f"scenario {name!r}", x.names) for name, x in known.items())
        return Model(self.grid, likelihood=data, categories=categories, names=names, active=active)


@contextlib.contextmanager
def _blaming(scenario: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if not scenario:
            raise
        raise InputError(f"scenario {scenario!r}: {error}") from None


def _content(training: Any, grid: Grid, geology: dict[str, Any]) -> Any:
    """A fitted prior, or training images with the grid's dimensions."""
    prior = training.model if isinstance(training, Fit) else training
    if isinstance(prior, Term):
        if any(x is not None for x in geology.values()):
            raise InputError(
                "angle=, scale= and secondary= act on training images, and this prior is fitted "
                "already; pass the images, or give those options to fit"
            )
        return prior
    if isinstance(prior, Mapping):
        prior = volume_from_sections(prior, grid, geology["secondary"])
    if geology["scale"] is None:
        warn_of_cell_sizes(training_images(prior), grid)
    TrainingSet(prior, 2).check_dimensions(grid)
    return prior
