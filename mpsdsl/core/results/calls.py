"""What a run asked of a simulator."""

import dataclasses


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
        jacobians = f" and {self.jacobians:,} Jacobians" * bool(self.jacobians)
        return f"{self.made:,} calls{jacobians}" + f", of which {self.failed:,} failed" * bool(
            self.failed
        )
