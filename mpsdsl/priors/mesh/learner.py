"""Fit a Markov mesh to training images, phase by phase."""

import dataclasses
import functools
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.image import GAP, volume
from mpsdsl.core.grids.training import middle_parts
from mpsdsl.core.model.learner import CELLS_A_PARAMETER, FitOptions, Learner, too_small
from mpsdsl.core.results.findings import Finding
from mpsdsl.core.results.fit import Fit, MeshFit
from mpsdsl.core.zones.zones import Zone, Zoning
from mpsdsl.running.checkpoint import digest
from mpsdsl.running.local import cores, one_blas_thread
from mpsdsl.stats.training_statistics import TrainingStatistics

from .examples import Examples
from .networks import Conditionals, Networks
from .path import LAGS, channels_axis, choose_halvings, neighbour_offsets, phases_of
from .training import TrainedPhase, train_phase

# Of larger training images the middle parts are used, which hold more examples than training draws.
_MOST_CELLS = 2_000_000
# The neighbours of a cell in 2D and in 3D, and the hidden units. More gave no better maps.
_NEIGHBOURS, _HIDDEN = {2: 48, 3: 64}, 48
# Training images need room for this many boxes whose sides are the mean chords.
_LEAST_BODIES = 3
# The first phase lays out the bodies, which matters most to a map, so it trains this much longer.
_FIRST_EFFORT = 2
# Where it sweeps along channels, they break less often until it has trained this much longer.
_SWEEP_EFFORT = 5


@dataclasses.dataclass(frozen=True, eq=False)
class MeshState:
    phases: list[TrainedPhase]
    sweep: int = 0


class MeshLearner(Learner):
    """The phases do not depend on each other, so they are trained side by side."""

    state_type = MeshState

    def __init__(self, model: Any, zoning: Zoning, options: FitOptions) -> None:
        if (options.ridge, options.tolerance) != (FitOptions().ridge, FitOptions().tolerance):
            raise InputError(
                "ridge= and tolerance= are for an MDMC; a MarkovMesh chooses its own regularisation"
            )
        training, self.zone_of = zoning.training, zoning.zone_of
        self.model, self.options, ndim = model, options, len(training.shapes[0])
        if any(len(shape) != ndim for shape in training.shapes):
            raise InputError("the training images must be all 2D or all 3D")
        own = {id(x): x.reshape(x.shape[-ndim:]) for x in zoning.images}
        if zoning.extent is None:
            own = dict(zip(own, middle_parts(list(own.values()), _MOST_CELLS, 100), strict=True))
        self.images = list(own.values())
        self.zones = [Zone([own[id(x)] for x in images], far) for images, far in zoning.zones]
        statistics = TrainingStatistics(
            list(map(volume, self.images)), len(model.categories), LAGS, zoning.extent
        )
        if np.sum(statistics.shares > 1e-8) < 2:
            raise InputError(
                "the training image has only the label "
                f"{model.categories[statistics.shares.argmax()]}; a fit needs at least two"
            )
        self.training, self.varied = training, zoning.varied
        self.halvings = choose_halvings(statistics, ndim, self.varied)
        self.hidden = model.hidden or _HIDDEN
        self.phases = phases_of(self.halvings, ndim)
        extent = np.max([image.shape for image in self.images], axis=0)
        self.neighbours = model.neighbours or _NEIGHBOURS[ndim]
        self.offsets = functools.partial(neighbour_offsets, self.phases, self.neighbours, extent)
        self.sweep = channels_axis(self.images, statistics) if options.sweeps else None

    def _train(self, offsets: np.ndarray, number: int) -> TrainedPhase:
        reach = int(np.abs(offsets).max())
        effort = 1 if number else _FIRST_EFFORT if self.sweep is None else _SWEEP_EFFORT
        examples = Examples(self.images, self.phases[number], offsets[number], reach)
        options = self.options._replace(steps=effort * self.options.steps)
        return train_phase(examples, self.zones, len(self.model.categories), self.hidden, options)

    def run(self, state: MeshState | None) -> Iterator[tuple[float, MeshState]]:
        state, pool = state or MeshState([], self.sweep or 0), ThreadPoolExecutor(cores())
        train = functools.partial(self._train, self.offsets(state.sweep))
        try:
            with one_blas_thread():
                for trained in pool.map(train, range(len(state.phases), len(self.phases))):
                    state = MeshState([*state.phases, trained], state.sweep)
                    yield len(state.phases) / len(self.phases), state
        finally:
            pool.shutdown(cancel_futures=True)

    def _settings(self) -> dict[str, Any]:
        optimizer = "default" if self.options.optimizer is None else "given"
        return {"call": "fit", "steps": self.options.steps, "optimizer": optimizer}

    def identity(self) -> dict[str, Any]:
        return self._settings() | {
            "the model": [self.model.categories, self.hidden, digest(self.offsets())],
            "the training image": digest(*self.images),
            "the secondary maps": digest(
                *(x for zone in self.zones for x in zone.remoteness or ())
            ),
            "the optimizer's first step": self.options.first_step(),
        }

    def result(self, state: MeshState) -> Fit | None:
        if len(state.phases) < len(self.phases):
            return None
        columns = list(map(np.array, zip(*state.phases, strict=True)))
        inputs, bias, outputs = (np.concatenate(x.swapaxes(0, 1)) for x in columns[:3])
        *choices, held_out, fitted = columns[3:]
        if not all(np.isfinite(x).all() for x in (inputs, bias, outputs)):
            raise InputError("the optimizer diverged; lower its learning rate, or use the default")
        offsets = self.offsets(state.sweep)
        networks = Networks(self.halvings, offsets, inputs, bias, outputs, self.zone_of)
        cells = sum(int(np.sum(image != GAP)) for image in self.images)
        phase_shares = [1 / phase.spacing.prod() for phase in self.phases]
        # Several zones or copies hold many times as many cells, so a sample has to serve.
        many = self.zones[1:] or self.varied
        energy = -cells * (fitted @ phase_shares) if many else self._energy(networks)
        keys = "neighbours", "hidden units", "weight decay", "mirror images"
        return MeshFit(
            model=dataclasses.replace(self.model, _networks=networks),
            log_likelihood=-float(energy),
            converged=True,
            trace=np.array([-energy]),
            cells=cells,
            findings=self._findings(),
            settings=self._settings() | {k: x.tolist() for k, x in zip(keys, choices, strict=True)},
            held_out=float(held_out @ phase_shares),
        )

    def _findings(self) -> tuple[Finding, ...]:
        """Judged on the images as given, since turned copies add no examples."""
        images = self.training.codes(self.training.categories)
        cells = sum(int(np.sum(image != GAP)) for image in images)
        scales = TrainingStatistics(images, len(self.training.categories), lags=1)
        bodies = cells / np.minimum(scales.chords, scales.extent).prod()
        if cells >= CELLS_A_PARAMETER * self.neighbours and bodies >= _LEAST_BODIES:
            return ()
        return (too_small(cells, f"room for about {max(bodies, 1):.0f} of its bodies"),)

    def _energy(self, networks: Networks) -> float:
        meshes = ((x, Conditionals.on(networks, x != GAP)) for x in self.images)
        return sum(mesh.energies(x.ravel()[mesh.path.cells]).sum() for x, mesh in meshes)
