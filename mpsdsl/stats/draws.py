"""Let a measure of one image take an ensemble too."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from mpsdsl.core.results.ensemble import Ensemble


def of_each_draw(
    measure: Callable[..., Any], join: Callable[[list[Any]], Any] = np.array
) -> Callable[..., Any]:
    """For an ensemble, the measure joins its draws' results, by key if they are mappings."""

    @functools.wraps(measure)
    def extended(image: Any, *arguments: Any, **options: Any) -> Any:
        if not isinstance(image, Ensemble):
            return measure(image, *arguments, **options)
        found = [measure(draw, *arguments, **options) for draw in image]
        if isinstance(found[0], dict):
            return {key: join([one[key] for one in found]) for key in found[0]}
        return join(found)

    return extended
