"""A prior that is known only by its simulator."""

from typing import ClassVar

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.image import Training, training_images
from mpsdsl.core.grids.template import Template, box_template
from mpsdsl.core.grids.training import TrainingSet
from mpsdsl.core.model.tracker import Domain, Inert, Tracker
from mpsdsl.priors.counts.pattern_counts import PatternPrior


class SequentialPrior(PatternPrior):
    """The distribution of what is simulated from the training images.

    It has no formula, so its energy is zero. It acts by confining the moves to those that draw
    from the training images, and makes `sample` use extended Metropolis.

    Args:
        template: the neighbourhood for simulating a cell; by default 7×7, or 5×5×3.
    """

    _simulated_only: ClassVar[bool] = True

    def __init__(self, training: Training, template: Template | None = None) -> None:
        if template is None:
            shapes = [image.grid.shape for image in training_images(training)]
            ndim = 3 if all(len(shape) == 3 and 1 not in shape for shape in shapes) else 2
        else:
            ndim = checks.instance("template", template, Template, "Template.box(nx=7, ny=7)").ndim
        training_set = TrainingSet(training, ndim)
        if len(set(map(len, training_set.shapes))) > 1:
            raise InputError("the training images must be all 2D or all 3D")
        if template is None:
            room = np.min(training_set.shapes, axis=0)
            template = box_template(np.minimum(-(-room // 2), (7, 7) if ndim == 2 else (3, 5, 5)))
        super().__init__(training_set, template, planes=False)

    def _bind(self, domain: Domain) -> Tracker:
        if self.template.ndim != domain.grid.ndim:
            raise InputError(
                f"SequentialPrior has a {self.template.ndim}D training image but the grid is "
                f"{domain.grid.ndim}D: the dimensions must agree"
            )
        return Inert()

    def __repr__(self) -> str:
        return f"SequentialPrior({self._training})"
