"""Tables of text, however a spreadsheet has saved them."""

import codecs
import csv
import io
import re
from collections.abc import Collection
from typing import NamedTuple

from flatland_rl_lab.errors import ScenarioError

_DELIMITERS = ",;\t|"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Row(NamedTuple):
    line: int
    cells: dict[str, str]
    """By column name, in lower case and with underscores for spaces and hyphens."""


def decode(content: bytes) -> str:
    """By its byte-order mark, or the zero bytes of UTF-16, or else as UTF-8. Any other byte becomes U+FFFD."""
    encoding = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), None)
    if encoding is None and 0 in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    return content.decode(encoding or "utf-8", errors="replace").replace("\ufeff", "").rstrip("\x1a")


def read_rows(text: str, known: Collection[str]) -> list[Row]:
    """The rows under the header, which is the first line with two of the ``known`` columns. Empty ones are left out."""
    lines = io.StringIO(text, newline=None).readlines()
    try:
        for above, line in enumerate(lines):
            for delimiter in _DELIMITERS:
                header = [
                    _column(cell) for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
                ]
                if sum(column in known for column in header) >= 2:
                    if twice := [column for column in known if header.count(column) > 1]:
                        raise ScenarioError(f"line {above + 1}: the column {twice[0]} appears twice")
                    return _rows(header, lines[above + 1 :], delimiter, above + 1)
    except csv.Error as error:
        raise ScenarioError(f"it is not a valid table: {error}") from None
    raise ScenarioError(f"no line names its columns, such as {', '.join(list(known)[:3])}")


def _column(cell: str) -> str:
    return re.sub(r"[\s-]+", "_", cell.strip().lower())


def _rows(header: list[str], lines: list[str], delimiter: str, header_line: int) -> list[Row]:
    rows, reader = [], csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for record in reader:
        line, cells = header_line + reader.line_num, [cell.strip() for cell in record]
        if not any(cells) or [_column(cell) for cell in cells] == header:
            continue
        if any(cells[len(header) :]):
            raise ScenarioError(
                f"line {line} has {len(cells)} values for {len(header)} columns; quote values that hold a {delimiter!r}"
            )
        rows.append(Row(line, dict(zip(header, cells + [""] * len(header), strict=False))))
    return rows
