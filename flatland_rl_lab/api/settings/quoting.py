"""Paths on the command line. Hydra's grammar takes only ASCII letters, digits and a few signs without quotes."""

import re
import shlex

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException


def typed(key: str, value: object) -> str:
    """A setting as it can be pasted into a shell."""
    text = str(value)
    return shlex.quote(f"{key}={text if re.fullmatch(r'[A-Za-z0-9_./-]+', text) else _quoted(text)}")


def readable(argument: str, is_sweep: bool) -> str:
    """The argument, with quotes added if Hydra could not read it without, as in ``cases=[Zürich,maps (1)]``."""
    key, _, value = argument.partition("=")
    if not value or not _parses(f"{key}=0") or _parses(argument) or value[0] in "'\"{":
        return argument
    if value.count("[") > value.count("]"):  # a list that is not closed
        return argument
    if value[0] + value[-1] == "[]":
        return f"{key}=[{_each_quoted(value[1:-1])}]"
    return f"{key}={_each_quoted(value) if is_sweep else _quoted(value)}"


def _each_quoted(values: str) -> str:
    return ",".join(each if _parses(f"key={each}") else _quoted(each.strip()) for each in values.split(","))


def _quoted(text: str) -> str:
    return QuotedString(text.replace("${", r"\${"), Quote.double).with_quotes()


def _parses(argument: str) -> bool:
    """A call such as ``range(1,x)`` counts, so that Hydra says what is wrong with it."""
    try:
        OverridesParser.create().parse_overrides([argument])
    except HydraException as error:
        return "while evaluating" in str(error) and "Unknown function" not in str(error)
    return True
