"""The multigrid Markov mesh (Stien and Kolbjørnsen 2011), with a neural network for each phase.

    p(image) = ∏ p(cell | its nearest neighbours that the path has visited)

Each factor sums to one over the cell's labels, so the product is normalised.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import equinox as eqx
import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids import facies
from mpsdsl.core.grids.grid import Grid, size_text
from mpsdsl.core.grids.image import GAP, Image, encode
from mpsdsl.core.grids.training import TrainingSet
from mpsdsl.core.model.learner import FitOptions, Learner
from mpsdsl.core.model.term import BuiltIn, CategoryClaim
from mpsdsl.core.model.tracker import Domain, Tracker
from mpsdsl.core.results.ensemble import Ensemble
from mpsdsl.core.zones.zones import Zoning, stationary
from mpsdsl.running.driver import Driver
from mpsdsl.running.realizations import PriorDraws

from .drawing import Drawer
from .learner import MeshLearner
from .networks import Conditionals, Networks
from .tracker import MeshEnergies


class MarkovMesh(BuiltIn):
    """A normalised prior in 2D or 3D, which `fit` learns from training images.

    It visits the cells from a coarse lattice to the finest, and gives each a probability from the
    neighbours already visited. As a term, the energy is `−log_prob`, and it needs no weight.

    Args:
        neighbours: the most that a cell sees; by default 48 in 2D and 64 in 3D.
        hidden: the most hidden units of each network; by default 48.
        categories, names: the labels and their names. `fit` takes them from the training images.
    """

    neighbours: int | None = eqx.field(static=True)
    hidden: int | None = eqx.field(static=True)
    categories: tuple[int, ...] = eqx.field(static=True)
    names: dict[int, str] = eqx.field(static=True)
    _networks: Networks | None
    _vertical: str = eqx.field(static=True)

    _learns_zones: ClassVar[bool] = True

    def __init__(
        self,
        *,
        neighbours: int | None = None,
        hidden: int | None = None,
        categories: Sequence[int] = (),
        names: facies.GivenNames | None = None,
        _networks: Networks | None = None,
        _vertical: str = "",
    ) -> None:
        self.neighbours = None if neighbours is None else checks.whole("neighbours", neighbours, 2)
        self.hidden = None if hidden is None else checks.whole("hidden", hidden)
        if max(self.neighbours or 0, self.hidden or 0) > 1024:
            raise InputError(
                f"neighbours and hidden must be 1,024 at most; got {neighbours}, {hidden}"
            )
        self.categories, self._networks = checks.labels("categories", categories), _networks
        self._vertical = _vertical
        if names is not None and not (self.categories or isinstance(names, Mapping)):
            raise InputError("without categories=, give names as a mapping, such as {0: 'shale'}")
        self.names = facies.HashableNames(facies.checked(names, self.categories or None))

    def log_prob(self, values: Image | ArrayLike) -> Any:
        """The exact log probability of an image, or an array of them for a stack of images.

        A gap (NaN) is skipped, like a cell beyond the edge.
        """
        networks = self._fitted()
        array = checks.floats("values", getattr(values, "values", values))
        self._check_shape(shape := array.shape[-networks.ndim :], "the image")
        images = encode(array, self.categories).reshape(-1, *shape)
        found, known = np.empty(len(images)), None
        for number, codes in enumerate(images):
            if known is None or not np.array_equal(known, codes != GAP):
                mesh = Conditionals.on(networks, known := codes != GAP)
            found[number] = -mesh.energies(codes.ravel()[mesh.path.cells]).sum()
        return (
            found.reshape(array.shape[: -networks.ndim])
            if array.shape != shape
            else float(found[0])
        )

    def draw(
        self,
        grid: Grid,
        seed: int | None = None,
        n: int = 1,
        *,
        out: Any = None,
        executor: Any = None,
        progress: bool | None = None,
    ) -> Ensemble:
        """`n` independent, exact draws. The other arguments are those of `simulate`."""
        domain = Domain(
            checks.instance("grid", grid, Grid, "Grid(nx=125, ny=125)"), self.categories
        )
        drawer, settings = (
            Drawer(self._on(domain), grid.shape),
            {"call": "draw", "model": repr(self)},
        )
        work = PriorDraws(grid, self.categories, settings, drawer.draw, names=dict(self.names))
        return work.ensemble(n, Driver(seed, progress, executor), out)

    def _fitted(self) -> Networks:
        if self._networks is None:
            raise InputError(
                "this MarkovMesh has not learned anything; use fit(MarkovMesh(), training).model"
            )
        return self._networks

    def _check_shape(self, shape: tuple[int, ...], what: str) -> None:
        if (zone_of := self._fitted().zone_of) is not None and zone_of.shape != shape:
            raise InputError(
                f"the MarkovMesh was fitted with maps over {size_text(zone_of.shape)}, but {what} "
                f"has {size_text(shape)}; fit it again with maps over that"
            )
        if len(shape) != (ndim := self._fitted().ndim):
            raise InputError(
                f"the MarkovMesh was fitted to a {ndim}D training image, but {what} is "
                f"{len(shape)}D ({size_text(shape)}): the dimensions must agree"
            )

    def _on(self, domain: Domain) -> Conditionals:
        self._check_shape(domain.shape, "the grid")
        need = 24 * domain.size * self._fitted().offsets.shape[1]
        checks.fits_memory(f"a MarkovMesh on {size_text(domain.shape)}", need, "split the grid")
        return Conditionals.on(self._fitted(), np.ones(domain.shape, bool))

    def _category_claim(self) -> CategoryClaim:
        self._fitted()
        return CategoryClaim(self.categories, True, names=self.names, vertical=self._vertical)

    def _learner(self, training: Any, options: FitOptions) -> Learner:
        if not isinstance(training, Zoning):
            training = stationary(TrainingSet(training, 2, self.categories))
        images = training.training
        names = facies.merged([("MarkovMesh", self.names), ("training", images.names)])
        model = dataclasses.replace(
            self, categories=images.categories, names=names, _vertical=images.vertical
        )
        return MeshLearner(model, training, options)

    def _bind(self, domain: Domain) -> Tracker:
        if domain.categories != self.categories:
            raise InputError(
                f"MarkovMesh has the categories {self.categories} and the model "
                f"{domain.categories}; fit MarkovMesh(categories=...) with them all"
            )
        if domain.coarsening > 1:
            raise InputError("MarkovMesh does not apply; it has coarse levels of its own")
        return MeshEnergies(self._on(domain), domain.shape)

    def __repr__(self) -> str:
        if self._networks is None:
            return "MarkovMesh()"
        phases, neighbours, ndim = self._networks.offsets.shape
        sizes = f"{ndim}D, {phases} phases, {neighbours} neighbours"
        if zones := len(self._networks.bias) // phases - 1:
            sizes += f", {zones + 1} zones"
        return f"MarkovMesh(<{sizes}>, categories={self.categories})"
