"""Refuse terms that disagree on what the grid's last axis is."""

import itertools
from collections.abc import Mapping

from mpsdsl.core.errors import InputError

_TURN = 'so the geology would lie upside down; make it with concept(..., vertical="{}")'
_TIE = (
    "so the log would lie at the wrong level. tie_well turns depths into times. If these are times "
    "already, give them as arrays, as in HardData(log.points, log.values)"
)
# The pairs that cannot stand in one model, and what to do.
_CLASHES = {
    ("an image in elevation", "traces in time"): _TURN.format("depth"),
    ("an image in elevation", "a log in depth"): _TURN.format("depth"),
    ("an image in depth", "readings in elevation"): _TURN.format("elevation"),
    ("an image in depth", "a log in elevation"): _TURN.format("elevation"),
    ("a log in depth", "traces in time"): _TIE,
    ("a log in elevation", "traces in time"): _TIE,
}


def check_verticals(stated: Mapping[str, str]) -> None:
    """For what each part of a model says of itself, in the words of `_CLASHES`."""
    for (one, first), (other, second) in itertools.permutations(stated.items(), 2):
        if remedy := _CLASHES.get((first, second)):
            raise InputError(f"{one} has {first}, but {other} has {second}, {remedy}")
