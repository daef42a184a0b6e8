"""A scoring's table, for a paper."""

from collections.abc import Sequence

_ESCAPES = str.maketrans(
    {mark: "\\" + mark for mark in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}"}
)


def latex_table(note: str, columns: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """A ``tabular`` whose first column is text. Every cell stays text, whatever it holds."""
    head, *lines = [" & ".join(map(_as_text, row)) + r" \\" for row in (columns, *rows)]
    begin = r"\begin{tabular}{l" + "r" * (len(columns) - 1) + "}"
    comment = f"% {' '.join(note.split())} Needs \\usepackage{{booktabs}}."
    return "\n".join([comment, begin, r"\toprule", head, r"\midrule", *lines, r"\bottomrule", r"\end{tabular}", ""])


def _as_text(cell: str) -> str:
    return "".join(filter(str.isprintable, " ".join(cell.split()))).translate(_ESCAPES)
