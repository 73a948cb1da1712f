"""Terms: the named parts of a model's energy."""

import abc
import dataclasses
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids import facies
from mpsdsl.core.grids.image import Image, active_cells, as_image, check_shape, encode, from_nearest
from mpsdsl.core.grids.template import Template
from mpsdsl.core.grids.training import TrainingSet
from mpsdsl.core.results.sites import Sites

from .learner import FitOptions, Learner
from .tracker import Domain, Tracker
from .user_trackers import LocalUpdates, WholeImage, track_custom


class CategoryClaim(NamedTuple):
    """The facies that a term mentions, from which `Model` works out its categories and names."""

    labels: tuple[checks.Facies, ...] = ()  # as the user gave them: labels or names
    complete: bool = False  # there are no others
    valued: bool = False  # the term needs a value for each category, and checks that itself
    names: Mapping[int, str] = MappingProxyType({})  # those that the term defines for the model
    vertical: str = ""  # what it takes the last axis for, in the words of `check_verticals`

    def resolved(self, what: str, names: facies.Names) -> tuple[int, ...]:
        """The labels in rising order, with the names among them looked up."""
        return tuple(sorted({facies.label_of(what, given, names) for given in self.labels}))


class Term(eqx.Module):
    """One part of an energy, which is minus a log density. Add with `+`, scale with `*`.

    To write your own, subclass this and define `energy`. It then works with every algorithm,
    at the price of one whole-image evaluation a step. For a step whose cost does not grow with
    the grid, define `update` too, and `init` if that needs a cached state.
    """

    @abc.abstractmethod
    def energy(self, values: Any) -> Any:
        """The energy of an image of labels, indexed `[y, x]` or `[z, y, x]`.

        Infinite where the image is impossible; never NaN.
        """

    def init(self, values: Any) -> Any:
        """Optional: the arrays that `update` keeps from one call to the next."""
        return None

    def update(self, state: Any, values: Any, index: Any, label: Any) -> tuple[Any, Any]:
        """Optional: the finite change in energy, and the new state, when a cell takes `label`.

        `index` is the cell's `(y, x)` or `(z, y, x)`, and `values` the image before the change.
        A move that replaces a window calls this for each cell that differs. It must be JAX code.
        """
        raise NotImplementedError

    def named(self, name: str) -> "Term":
        """This term under another name in `Model.energies`, traces and summaries."""
        checks.instance("name", name, str, '"wells"')
        parts = self._parts()
        if len(parts) > 1:
            raise InputError(f"only a single term can be named {name!r}; name each part of the sum")
        return Sum((dataclasses.replace(parts[0], name=name),))

    def __add__(self, other: "Term") -> "Term":
        if not isinstance(other, Term):
            return NotImplemented
        return Sum(self._parts() + other._parts())

    def __radd__(self, other: Any) -> "Term":
        # The built-in sum() starts from 0.
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __mul__(self, weight: float) -> "Term":
        if isinstance(weight, Term):
            return NotImplemented
        factor = checks.number("a term's weight", weight)
        if factor < 0:
            raise InputError(f"a term's weight must be zero or more; got {weight!r}")
        return Sum(
            tuple(Part(p.term, np.asarray(p.weight * factor), p.name) for p in self._parts())
        )

    __rmul__ = __mul__
    # Makes `numpy.float64(2) * term` defer to __rmul__.
    __array_ufunc__ = None

    def _parts(self) -> tuple["Part", ...]:
        return (Part(self, np.asarray(1.0), None),)

    # Whether the term has no formula, and acts only through moves that simulate from its
    # training images.
    _simulated_only: ClassVar[bool] = False
    # Whether `simulate` can honour it. Its tracker then has `cell_energies` or `target_shares`.
    _conditions_simulation: ClassVar[bool] = False
    # Whether `_learner` takes a `Zoning` in place of training images.
    _learns_zones: ClassVar[bool] = False

    def _category_claim(self) -> CategoryClaim:
        return CategoryClaim()

    def _sites(self, domain: Domain) -> Sites | None:
        """Where the term's data were measured, for figures."""
        return None

    def _training_patterns(self) -> tuple[TrainingSet, Template] | None:
        """Training images from which moves may draw, and a template that suits them."""
        return None

    def _measurement(self, domain: Domain) -> Any:
        """For a term with measurements: its `Measurement`, which then supplies the tracker."""
        return None

    def _as_predicted(self, fitted: np.ndarray) -> np.ndarray:
        """What `Model.predict` gives for data on the scale on which they are fitted."""
        return fitted

    def _learner(self, training: Any, options: FitOptions) -> Learner | None:
        """What fits this term's parameters to training images; None if it has none."""
        return None

    def _bind(self, domain: Domain) -> Tracker:
        """Check the term against the domain, and prepare it for the algorithms."""
        local = type(self).update is not Term.update and domain.coarsening == 1
        return track_custom(self, domain, LocalUpdates if local else WholeImage)


class Part(eqx.Module):
    """A single term within a sum."""

    term: Term
    weight: np.ndarray
    name: str | None = eqx.field(static=True)


class Sum(Term):
    """What `+`, `*` and `named` return."""

    parts: tuple[Part, ...]

    def energy(self, values: Any) -> Any:
        return sum(part.weight * part.term.energy(values) for part in self.parts if part.weight)

    def _parts(self) -> tuple[Part, ...]:
        return self.parts

    def __repr__(self) -> str:
        return " + ".join(
            repr(part.term) if part.weight == 1 else f"{part.weight:g} * {part.term!r}"
            for part in self.parts
        )


class BuiltIn(Term):
    """A term of the library's own, whose mathematics is in its tracker."""

    def energy(self, values: Image | ArrayLike) -> float:
        """The energy of an `Image`, or of an array on cells of size 1 from the origin."""
        image = as_image(values)
        claim = self._category_claim()
        what = type(self).__name__
        names = facies.merged([("the image", image.names), (what, claim.names)])
        labels = claim.resolved(what, names)
        categories = labels if claim.complete else {*labels, *image.categories}
        domain = Domain(image.grid, tuple(sorted(categories)), names=names)
        return bind(self, domain).energy(codes_of(image, domain))


@dataclasses.dataclass(frozen=True, eq=False)
class BoundTerm:
    """One term of a model, with its weight and its role: prior or likelihood."""

    term: Term
    tracker: Tracker
    measurement: Any = None
    name: str = ""
    weight: float = 1.0
    in_prior: bool = False

    def weigh(self, energy: float) -> float:
        """A term of weight zero is switched off, even where its energy is infinite."""
        return self.weight * energy if self.weight else 0.0

    def energy(self, codes: np.ndarray) -> float:
        """Unweighted, under the true physics. What unknown parameters add is not in it."""
        if self.measurement and self.measurement.changes:
            return self.measurement.misfit(codes)
        return self.tracker.energy(codes)

    def given(self, measurement: Any) -> "BoundTerm":
        return dataclasses.replace(self, tracker=measurement.tracker(), measurement=measurement)


def bind(term: Term, domain: Domain, **role: Any) -> BoundTerm:
    measured = term._measurement(domain)
    return BoundTerm(term, measured.tracker() if measured else term._bind(domain), measured, **role)


def domain_of(image: Image) -> Domain:
    """In which the image's gaps are the inactive cells."""
    active = active_cells(~np.isnan(image.values), image.grid)
    return Domain(image.grid, image.categories, names=image.names, active=active)


def codes_of(values: Any, domain: Domain, name: str = "values") -> Any:
    """A user's image as codes on the grid. An inactive cell takes the nearest active one's."""
    array = checks.floats(name, getattr(values, "values", values))
    check_shape(name, array, domain.grid)
    if domain.active is not None:
        array = from_nearest(array, domain.active)
    if np.isnan(array).any():
        raise InputError(f"{name} has {np.isnan(array).sum()} missing cells; each needs a label")
    return encode(checks.snapped(array), domain.categories, name)
