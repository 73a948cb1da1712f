"""A model: a sum of named energy terms over a grid of categories."""

import copy
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids import facies
from mpsdsl.core.grids.grid import Grid
from mpsdsl.core.grids.image import Image, active_cells, check_labels
from mpsdsl.core.parameters import Parameters
from mpsdsl.core.results.fit import Fit
from mpsdsl.core.results.sites import Sites, joined

from .examples import Examples
from .meter import Meter
from .scenarios import Scenarios, Unfitted, as_prior, blaming
from .term import BoundTerm, CategoryClaim, Part, Term, bind, codes_of
from .tracker import Domain
from .verticals import check_verticals

# By the name of a term: the values of its arguments that the data gave.
Found = dict[str, dict[str, Any]]


class Model:
    """The energy `prior + likelihood` over images on `grid`. Either part may be left out.

    Every term is checked against the grid and the others here, before anything is compiled.

    A term is named after its class, and numbered if the class repeats, unless its `.named()` says
    otherwise. A weight of zero switches it off. The terms must agree on the categories, of which
    there may be 250, and on their names, which work in any letter case. For terms whose geology
    continues through inactive cells, `energy` fills those from the nearest active ones.

    Terms that give a facies' property the same distribution share one unknown.

    Args:
        prior: a term, a sum of terms, what `fit` returns, or `Scenarios` of those.
        categories: the labels that a cell may take. By default they come from the terms, and
            are (0, 1) if no term names any others.
        names: `{label: name}` for the facies, or a name for each of the categories. They join
            those of the training images. Any term may then give a name in place of a label.
        active: true for the cells that are part of the site. The others are NaN in results.
    """

    def __init__(
        self,
        grid: Grid,
        prior: Term | Fit | Scenarios | None = None,
        likelihood: Term | None = None,
        *,
        categories: Sequence[int | str] | None = None,
        names: facies.GivenNames | None = None,
        active: ArrayLike | None = None,
    ) -> None:
        self.grid: Grid = checks.instance("grid", grid, Grid, "Grid(nx=50, ny=120)")
        self.prior, self.likelihood = as_prior(prior), likelihood
        # Under scenarios, the terms are the data's, and each fitted scenario has its own model.
        self._scenarios: dict[str, Model] = {}
        # This model, once the training images among its scenarios have been fitted.
        self._fitted: Model | None = None
        # What the calls have found out about the scenarios' priors, which no data change.
        self._weighing: dict[str, Any] = {}
        # The images around which the data may change the prior, once that is fitted to them.
        self._around: Unfitted | None = None
        # What the data gave for unset arguments, and the model as it was before that.
        self._found: Found = {}
        self._asked: Model | None = None
        several = isinstance(prior, Scenarios)
        prior_parts = () if several else _parts("prior", self.prior)
        parts = prior_parts + _parts("likelihood", likelihood)
        if not (parts or several):
            raise InputError("a model needs at least one term; give prior= or likelihood=")
        titles = _distinct_names(parts)
        claims = {title: p.term._category_claim() for title, p in zip(titles, parts, strict=True)}
        verticals = {title: x.vertical for title, x in claims.items()}
        if grid._vertical == "time":
            verticals["the grid"] = "traces in time"
        if isinstance(prior, Scenarios):
            labels, own_names = prior._facies(grid)
            verticals |= prior._verticals(grid)
            claims = {
                "the scenarios": CategoryClaim(labels, bool(labels), names=own_names)
            } | claims
        check_verticals(verticals)
        self.categories, self.names = _agree_on_facies(claims, categories, names)
        self.active = active_cells(active, grid)
        self._domain = Domain(grid, self.categories, names=self.names, active=self.active)
        terms: list[BoundTerm] = []
        for name, part in zip(titles, parts, strict=True):
            if len(terms) == len(prior_parts):
                examples = Examples.of(terms, self._domain)
                self._domain = dataclasses.replace(self._domain, examples=examples)
            role = {"weight": float(part.weight), "in_prior": len(terms) < len(prior_parts)}
            terms.append(bind(part.term, self._domain, name=name, **role))
        hard = [term for term in terms if not term.tracker.yields_to_hard_data]
        constrained = allowed_codes(hard, self._domain)[0]
        # Soft data are checked against the wells as they were given, with their cells still in.
        self._as_given = tuple(terms)
        self._parameters = _parameters_of(terms)
        self._terms = tuple(
            dataclasses.replace(
                term, tracker=term.tracker.without_cells(constrained) or term.tracker
            )
            for term in terms
        )
        cells, flags = allowed_codes(self._terms, self._domain)
        clashes = cells[~flags.any(axis=1)]
        if clashes.size:
            index = [int(i) for i in np.unravel_index(clashes[0], grid.shape)]
            raise InputError(
                f"two terms contradict each other in {clashes.size} cells, first at index "
                f"{index}; mend the data, or join wells in one HardData with conflicts="
            )
        for name, member in prior._members().items() if isinstance(prior, Scenarios) else ():
            if isinstance(member, Term):
                with blaming(name):
                    self._scenarios[name] = self._with(member, likelihood)

    def _with(self, prior: Any, likelihood: Term | None) -> "Model":
        """With other terms, on the same grid and facies."""
        same = {"categories": self.categories, "names": self.names, "active": self.active}
        other = Model(self.grid, prior, likelihood, **same)  # type: ignore[arg-type]
        if prior is self.prior:
            other._weighing, other._around = self._weighing, self._around
        return other

    def _given(self, found: Found) -> "Model":
        """With these arguments in its data's terms."""
        terms: dict[str, Any] = {x.name: x.term for x in self._terms}
        return self._with_terms({k: terms[k]._given(x) for k, x in found.items()})._noting(found)

    def _with_terms(self, new: Mapping[str, Term]) -> "Model":
        """With other terms for the same data, by name. Their simulators keep their meters."""
        other, terms = copy.copy(self), list(self._terms)
        for i, old in enumerate(terms):
            if old.name in new:
                terms[i] = bind(new[old.name], self._domain, name=old.name, weight=old.weight)
                terms[i].measurement.physics.meter = old.measurement.meter
        other._terms, other._parameters = tuple(terms), _parameters_of(terms)
        other._asked = self._asked or self
        return other

    def _noting(self, found: Found) -> "Model":
        """For values that its terms have already, such as 0 for one that is unset."""
        other = copy.copy(self)
        other._found = self._found | {k: self._found.get(k, {}) | x for k, x in found.items()}
        other._asked = self._asked or self
        return other

    def energies(self, values: Image | ArrayLike) -> dict[str, float]:
        """Each term's weighted energy for an image, by name. Unknowns take their medians."""
        check_single(self, "an energy")
        codes = codes_of(values, self._domain)
        return {term.name: term.weigh(term.energy(codes)) for term in self._terms}

    def energy(self, values: Image | ArrayLike) -> float:
        """The sum of `energies`."""
        return sum(self.energies(values).values())

    def predict(self, values: Image | ArrayLike) -> dict[str, np.ndarray]:
        """Each data term's predicted data for an image of labels, by name and without noise."""
        codes = codes_of(values, self._domain)
        measured = [x for x in self._terms if x.measurement]
        return {x.name: x.term._as_predicted(x.measurement.predict(codes)) for x in measured}

    def __repr__(self) -> str:
        return f"Model({self.grid}, prior={self.prior!r}, likelihood={self.likelihood!r})"


def _parameters_of(terms: Sequence[BoundTerm]) -> Parameters:
    return Parameters.of(
        {x.name: x.measurement.claims for x in terms if x.measurement and x.weight}
    )


def check_single(model: Model, what: str) -> None:
    if isinstance(model.prior, Scenarios):
        raise InputError(
            f"{what} needs one prior, and this model has {model.prior!r}; make a Model of one"
        )


def meters_of(model: Model) -> dict[str, Meter]:
    """Those of the model's simulators, by term."""
    measured = {x.name: x.measurement for x in model._terms if x.weight}
    return {name: x.meter for name, x in measured.items() if x and x.meter}


def sites_of(model: Model) -> Sites | None:
    """The wells and sensors of the model's terms, for the `sites` field of a result."""
    return joined(term.term._sites(model._domain) for term in model._terms if term.weight)


def allowed_codes(terms: Sequence[BoundTerm], domain: Domain) -> tuple[np.ndarray, np.ndarray]:
    """The cells that any term constrains, and flags `[cell, code]` for what all terms allow."""
    cells, energies = summed_cell_energies(terms, domain)
    flags = np.isfinite(energies)
    constrained = ~flags.all(axis=1)
    return cells[constrained], flags[constrained]


def summed_cell_energies(
    terms: Sequence[BoundTerm], domain: Domain
) -> tuple[np.ndarray, np.ndarray]:
    """The cells that have data of their own, and their weighted energies `[cell, code]`."""
    tables = [
        (t.weight, *table) for t in terms if t.weight and (table := t.tracker.cell_energies())
    ]
    cells = np.unique(np.concatenate([np.empty(0, int), *(table[1] for table in tables)]))
    total = np.zeros((len(cells), len(domain.categories)))
    for weight, own_cells, energies in tables:
        total[np.searchsorted(cells, own_cells)] += weight * energies
    return cells, total


def _parts(name: str, term: Term | None) -> tuple[Part, ...]:
    if term is None:
        return ()
    return checks.instance(name, term, Term, "FrequencyMatching(...) + Proportions(...)")._parts()


def _distinct_names(parts: Sequence[Part]) -> list[str]:
    names: list[str] = []
    for part in parts:
        name = stem = part.name or type(part.term).__name__
        number = 1
        while name in names:
            number += 1
            name = f"{stem} {number}"
        names.append(name)
    return names


def _agree_on_facies(
    claims: dict[str, CategoryClaim],
    categories: Sequence[int | str] | None,
    names: facies.GivenNames | None,
) -> tuple[tuple[int, ...], facies.Names]:
    """The model's categories and names, from the user's arguments and the terms' claims."""
    listed = None if categories is None else checks.several_facies("categories", categories)
    # A plain list of names follows the order of the first full set of labels.
    full = [listed or (), *(claim.labels for claim in claims.values() if claim.complete)]
    order: Any = next((x for x in full if x and all(isinstance(k, int) for k in x)), None)
    own = facies.checked(names, order)
    known = facies.merged([("names=", own), *((term, x.names) for term, x in claims.items())])
    labels = {term: claim.resolved(term, known) for term, claim in claims.items()}
    given = None if listed is None else CategoryClaim(listed).resolved("categories", known)
    agreed = _agree_on_categories(claims, labels, given, own)
    facies.of_categories(own, agreed)
    return agreed, {label: name for label, name in known.items() if label in agreed}


def _agree_on_categories(
    claims: dict[str, CategoryClaim],
    labels: dict[str, tuple[int, ...]],
    given: tuple[int, ...] | None,
    names: Mapping[int, str],
) -> tuple[int, ...]:
    complete = [name for name, claim in claims.items() if claim.complete]
    if given is not None:
        source, categories = "categories=", given
    elif complete:
        source, categories = complete[0], labels[complete[0]]
    else:
        named = set(names).union(*labels.values())
        source, categories = "the terms", (0, 1) if named <= {0, 1} else tuple(sorted(named))
    for name, claim in claims.items():
        lacking = set(categories) - set(labels[name]) if claim.complete else set()
        # A term that needs a value for each label reports a missing one itself, more clearly.
        if set(labels[name]) - set(categories) or (lacking and given is None and not claim.valued):
            raise InputError(
                f"the terms disagree on categories: {source} has the labels {categories}, but "
                f"{name} has {labels[name]}; use the same labels throughout, or list them all "
                "in Model(..., categories=)"
            )
    if len(categories) < 2:
        raise InputError(
            f"the model has only the categories {categories}, from {source}; it needs at least "
            "two, so check the labels or list them in Model(..., categories=)"
        )
    check_labels("the model", (), categories)
    return categories
