"""What looks wrong with a result, and what to try."""

import dataclasses
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

from mpsdsl.core.errors import warn

# Each code and its usual severity. A cause stands before what it can cause, so faults of the input
# come first, then those of the model, then the sampler's, and last what is only worth knowing.
CODES = {
    "stopped": "warning",
    "exception": "warning",
    "budget-spent": "warning",
    "failed-calls": "warning",
    "impossible-image": "warning",
    "reversed-polarity": "warning",
    "contradicts-wells": "warning",
    "wavelet-mismatch": "warning",
    "dead-traces": "warning",
    "wild-data": "warning",
    "repeated-soft-data": "warning",
    "small-training-image": "warning",
    "unused-label": "warning",
    "too-few-calls": "warning",
    "rays-bend": "note",
    "shared-errors": "note",
    "correlated-noise": "warning",
    "misjudged-image": "note",
    "unlike-the-prior": "warning",
    "not-fitted": "warning",
    "large-variation": "warning",
    "unlikely-data": "warning",
    "noise-overstated": "warning",
    "thin-window": "warning",
    "melted": "warning",
    "poor-predictions": "note",
    "collapsed-weights": "warning",
    "frozen-chains": "warning",
    "not-converged": "warning",
    "too-few-runs": "warning",
    "nothing-to-learn": "warning",
    "noisy-choice": "warning",
    "unseen-patterns": "note",
    "open-polarity": "note",
    "open-share": "note",
    "shallow-grid": "note",
    "assumed-error": "note",
    "approximation": "note",
    "few-groups": "note",
    "stored": "note",
}
# A summary or a warning shows at most this many.
_SHOWN = 3


class Finding(NamedTuple):
    """Something that looks wrong with a result.

    Attributes:
        code: names the kind of finding, such as `"not-fitted"`. Scripts can rely on it.
        severity: `"warning"` if it also raised an `MpsWarning`, and otherwise `"note"`.
        text: what was found, and what to try.
    """

    code: str
    severity: str
    text: str

    def about(self, subject: str) -> "Finding":
        return self._replace(text=f"{subject}: {self.text}")


def found(code: str, text: str) -> Finding:
    return Finding(code, CODES[code], text)


def ranked(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    order = {code: place for place, code in enumerate(CODES)}
    return tuple(sorted(dict.fromkeys(findings), key=lambda x: order.get(x.code, len(order))))


def warn_of(findings: Iterable[Finding]) -> None:
    """Raise one warning for those that call for it."""
    if texts := [x.text for x in ranked(findings) if x.severity == "warning"]:
        more = f" The result's .findings has {len(texts) - _SHOWN} more." if texts[_SHOWN:] else ""
        warn(" ".join(texts[:_SHOWN]) + more)


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Diagnosed:
    """A result with `findings`, the likeliest cause first. `advice` is their texts."""

    findings: tuple[Finding, ...] = ()
    advice: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        # A file may hold the texts alone.
        findings = ranked(self.findings or (found("stored", text) for text in self.advice))
        vars(self).update(findings=findings, advice=tuple(x.text for x in findings))

    def _with(self, findings: Iterable[Finding], **changes: Any) -> Self:
        """With these findings too."""
        return dataclasses.replace(self, findings=(*self.findings, *findings), **changes)

    @property
    def _stopped(self) -> bool:
        """Whether the user ended the run, and so wants no further one."""
        return any(x.code == "stopped" for x in self.findings)

    def _advice_lines(self) -> list[str]:
        """The likeliest cause, and then warnings before notes."""
        rest = sorted(self.findings[1:], key=lambda x: x.severity != "warning")
        lines = [f"Advice: {x.text}" for x in [*self.findings[:1], *rest][:_SHOWN]]
        if (more := len(self.findings) - _SHOWN) > 0:
            lines.append(f"There are {more} more in .findings.".replace("are 1 ", "is 1 "))
        return lines
