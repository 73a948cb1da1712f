"""The bytes of one file, with the name and the limit that every reader needs."""

import contextlib
import dataclasses
import functools
import json
import logging
import re
import unicodedata
from collections.abc import Iterator

from mpsdsl.core.errors import FormatError, InputError, MpsError, MpsWarning, warn

# Admits a scan of 1290³ cells, and an archive that holds 1000³ cells of 16 bits.
LIMIT = 2**31


class SharedMark(str):
    """A decimal mark that was named for several files at once, of which some may be binary."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Source:
    """A file, unpacked.

    Attributes:
        name: what messages call the file.
        limit: the most values that a header may claim, and the most bytes that may be unpacked.
        decimal: the decimal mark, if the user has named it.
        sheet: whether it is one of a workbook's sheets, which belong together.
    """

    name: str
    data: bytes
    limit: int = LIMIT
    decimal: str | None = None
    sheet: bool = False

    def error(self, cause: str, line: int | None = None) -> FormatError:
        return FormatError(f"{self._place(line)}: {cause}")

    def warn(self, cause: str, line: int | None = None) -> None:
        warn(f"{self._place(line)}: {cause}")

    def _place(self, line: int | None) -> str:
        return self.name if line is None else f"{self.name}, line {line}"

    def refuse_decimal(self) -> None:
        """For a file whose numbers are not written out."""
        if self.decimal and not isinstance(self.decimal, SharedMark):
            raise InputError(f"decimal= is for text files, and {self.name} is none; leave it out")

    def check_claim(self, count: int, unit: str = "values", line: int | None = None) -> None:
        if count > self.limit:
            raise self.error(
                f"it claims {count:,} {unit}, more than the limit of {self.limit:,}; "
                "if that is right, raise it with limit=",
                line,
            )

    @contextlib.contextmanager
    def decoding(self, kind: str, logger: str | None = None) -> Iterator[None]:
        """Turn whatever another library's reader raises for a damaged file into a `FormatError`.

        Args:
            logger: the library's own, which is silenced because we report any damage ourselves.
        """
        log = logging.getLogger(logger or __name__)
        level = log.level
        log.setLevel(logging.CRITICAL + 1)
        try:
            yield
        except (MpsError, MpsWarning, MemoryError):
            raise
        except Exception as error:
            raise self.error(
                f"it cannot be read as {kind}; it may be damaged or cut short ({error!s:.200})"
            ) from error
        finally:
            log.setLevel(level)

    @functools.cached_property
    def text(self) -> str:
        """The contents, with every line ending as a line feed."""
        from bs4 import UnicodeDammit

        encodings = [json.detect_encoding(self.data), "cp1252", "latin-1"]
        with self.decoding("text", "bs4.dammit"):
            text = UnicodeDammit(self.data, user_encodings=encodings).unicode_markup or ""
        text = text.rstrip("\x1a")  # DOS ends files with Ctrl-Z
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        if b"\0" in self.data[:256] and self.is_binary:
            raise self.error(
                "it is a binary file in no format that mpsdsl reads; if it is a raw volume, pass "
                "its size as grid="
            )
        if (zero := text.find("\0")) >= 0:
            raise self.error("it has zero bytes, so it is damaged", text.count("\n", 0, zero) + 1)
        # Some systems store "è" as an "e" followed by its accent.
        return text if text.isascii() else unicodedata.normalize("NFC", text)

    @property
    def is_binary(self) -> bool:
        """Whether the start of the file is no text in any encoding."""
        head = self.data[:4096].decode(json.detect_encoding(self.data), errors="replace")
        return bool(re.search("[\0-\x08\x0e-\x19]", head)) or not re.search("[0-9 \n]", head)
