"""Results as CSV files and as tables in the terminal."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from flatland_rl_lab._io.files import replacing

RESULTS = "results.csv"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with replacing(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows([_cell(value) for value in row] for row in rows)


def append_csv(path: Path, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    if not path.exists():
        write_csv(path, columns, [])
    with path.open("a", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([_cell(value) for value in row] for row in rows)


def print_table(title: str, columns: Sequence[str], rows: Sequence[Sequence[str]], footer: Sequence[str] = ()) -> None:
    """The first column is text and the others are figures."""
    table = Table(title=Text(title), box=box.SIMPLE, show_footer=bool(footer), title_justify="left", pad_edge=False)
    for index, column in enumerate(columns):
        table.add_column(column, footer[index] if footer else "", justify="right" if index else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    console = Console()
    console.width = console.width if console.is_terminal else 160
    console.print(table)


def as_written(text: str) -> str:
    """Text as a CSV file holds it. What a spreadsheet would run as a formula gets a leading ``'``."""
    text = text.encode(errors="backslashreplace").decode()
    return "'" + text if text.startswith(_FORMULA_STARTS) else text


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return round(value, 6)
    return as_written(value) if isinstance(value, str) else value
