"""Several concepts of the ground, as one prior."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids import facies
from mpsdsl.core.grids.grid import Grid
from mpsdsl.core.grids.image import training_images
from mpsdsl.core.grids.training import TrainingSet
from mpsdsl.core.results.fit import Fit

from .term import Term


class Unfitted(NamedTuple):
    """Training images to which a prior has yet to be fitted, and the terms `beside` it.

    With `adapt`, the data may correct them. Only then may there be none.
    """

    training: Any
    geology: Mapping[str, Any] = {}
    beside: Term | None = None
    adapt: bool = False

    def __add__(self, term: Term) -> "Unfitted":  # type: ignore[override]
        return self._replace(beside=self.beside + term if self.beside else term)

    def laid_out(self, geology: Mapping[str, Any]) -> "Unfitted":
        """With those of `angle`, `scale` and `secondary` that are not None."""
        given = {name: x for name, x in geology.items() if x is not None}
        if twice := given.keys() & self.geology.keys():
            raise InputError(f"{min(twice)}= is given twice, here and to Scenarios.around")
        if self.training is None and not (self.adapt and "secondary" not in given):
            raise InputError(
                "without a training image, the data must choose the prior, so neither adapt=False, "
                "secondary= nor a distribution of angles or scales applies"
            )
        return self._replace(geology={**self.geology, **given})

    @property
    def is_sections(self) -> bool:
        return isinstance(self.training, Mapping)

    def images(self, grid: Grid) -> TrainingSet:
        if self.is_sections:
            return TrainingSet(
                [x for own in self.training.values() for x in training_images(own)], 2
            )
        images = TrainingSet(self.training, 2)
        images.check_dimensions(grid)
        return images


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Scenarios:
    """Several priors, of which the data choose. It goes into `Model` or `invert` as the prior.

    Each is weighed by its evidence. `Posterior.scenarios` gives their probabilities, and the draws
    are mixed to match. `anneal` searches under the likeliest. A label must mean the same facies in
    all of them. They share any `max_calls` equally, and each gets a numbered `checkpoint`. A term
    that is added to the scenarios joins each of them.

    Eight runs of each first rule out the hopeless ones. The probabilities are averaged over the
    evidence's Monte Carlo error, and a warning says when that is too large to choose. Only
    particles give an evidence, so a prior without a `MarkovMesh` is weighed through a mesh that is
    fitted to its own draws or its training images. Its draws are those of the prior itself.

    Args:
        priors: `{name: prior}`, each a term, a sum of terms, a `Fit`, or training images as for
            `invert`.
        probabilities: `{name: weight}` before the data; by default all are equal.
    """

    priors: Mapping[str, Any]
    probabilities: Mapping[str, float] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        priors, given = self.priors, self.probabilities
        if not (isinstance(priors, Mapping) and priors and all(isinstance(k, str) for k in priors)):
            raise InputError(
                'Scenarios takes priors by name, as in {"valleys": a, "lenses": b}; '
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

    @classmethod
    def around(
        cls, training: Any, *, angle: Any = None, scale: Any = None, secondary: Any = None
    ) -> "Scenarios":
        """A training image as a guess, which the data may correct. `invert` uses it by default.

        Its members are the image `"as given"`; the image `"reshaped"`, with other sizes along each
        axis, another direction and other shares; the same `"roughened"`; and a Gaussian field that
        needs `"no image"`. The data choose the sizes, direction and shares within each, and then
        weigh the members. Weak data leave a mixture. `anneal` and Markov chains take the likeliest.

        Args:
            training: images as for `invert`. With None, the members are `"smooth"` and `"rough"`
                Gaussian fields, whose shares and contacts follow any wells.
            angle, scale, secondary: as for `simulate`. They set the centre of the variants.
        """
        if isinstance(training, Term | Fit | Scenarios):
            raise InputError(
                f"Scenarios.around needs the training images themselves; got {training!r:.60}"
            )
        geology = {"angle": angle, "scale": scale, "secondary": secondary}
        return cls({"": Unfitted(training, adapt=True).laid_out(geology)})

    @property
    def _adapts(self) -> bool:
        return getattr(self.priors.get(""), "adapt", False)

    def __repr__(self) -> str:
        if self._adapts:
            return "Scenarios.around(…)"
        return f"Scenarios({checks.listing(map(repr, self.priors))})"

    def __add__(self, term: Term | Fit) -> "Scenarios":
        if not isinstance(term, Term | Fit):
            return NotImplemented
        return Scenarios(
            {k: x + as_prior(term) for k, x in self._members().items()}, self.probabilities
        )

    __radd__ = __add__

    def _members(self) -> dict[str, Any]:
        """Each is a `Term` or `Unfitted`."""
        priors = {name: as_prior(x) for name, x in self.priors.items()}
        return {k: x if isinstance(x, Term | Unfitted) else Unfitted(x) for k, x in priors.items()}

    def _verticals(self, grid: Grid) -> dict[str, str]:
        """Those of its training images. Each fitted member is checked in a model of its own."""
        members = self._members().items()
        unfitted = {k: x for k, x in members if isinstance(x, Unfitted) and x.training is not None}
        return {k or "the training image": x.images(grid).vertical for k, x in unfitted.items()}

    def _facies(self, grid: Grid) -> tuple[tuple[int, ...], facies.Names]:
        """The labels and the names that any of them has."""
        labels: dict[str, set[Any]] = {}
        names = []
        for name, member in self._members().items():
            with blaming(name):
                if isinstance(member, Term):
                    claims = [part.term._category_claim() for part in member._parts()]
                    known = [(x.labels, x.names) for x in claims if x.complete]
                elif member.training is None and member.adapt:
                    known = []
                else:
                    known = [((images := member.images(grid)).categories, images.names)]
            labels[name] = {label for own, _ in known for label in own}
            names += [(f"scenario {name!r}", own) for _, own in known]
        every = tuple(sorted(set().union(*labels.values())))
        for name, member in self._members().items():
            parts = member._parts() if isinstance(member, Term) else ()
            if any(hasattr(x.term, "log_prob") for x in parts) and 0 < len(labels[name]) < len(
                every
            ):
                raise InputError(
                    f"scenario {name!r} was fitted with the categories "
                    f"{tuple(sorted(labels[name]))}, and the others have {every}; fit it with "
                    "categories= that list them all"
                )
        return every, facies.merged(names)


def as_prior(given: Any) -> Any:
    return given.model if isinstance(given, Fit) else given


@contextlib.contextmanager
def blaming(scenario: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if not scenario:
            raise
        raise InputError(f"scenario {scenario!r}: {error}") from None
