"""What a run asked of a simulator."""

import dataclasses
from collections.abc import Iterable, Mapping


@dataclasses.dataclass(frozen=True)
class Calls:
    """The calls of one term's simulator.

    Attributes:
        made: those for its data.
        jacobians: those for its Jacobian, which are not among `made`.
        failed: those of either kind that gave NaN or infinity.
    """

    made: int = 0
    jacobians: int = 0
    failed: int = 0

    def __str__(self) -> str:
        jacobians = f" and {self.jacobians:,} Jacobians" if self.jacobians else ""
        failed = f", of which {self.failed:,} failed" if self.failed else ""
        return f"{self.made:,} calls{jacobians}{failed}"


def added(runs: Iterable[Mapping[str, Calls]]) -> dict[str, Calls]:
    """The calls of several runs, by term."""
    totals: dict[str, Calls] = {}
    for name, more in (item for run in runs for item in run.items()):
        pairs = zip(*map(dataclasses.astuple, (totals.get(name, Calls()), more)), strict=True)
        totals[name] = Calls(*map(sum, pairs))
    return totals
