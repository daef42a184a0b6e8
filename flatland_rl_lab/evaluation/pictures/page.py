"""From a template in ``assets/`` to one self-contained file."""

import base64
import io
import warnings
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from flatland_rl_lab._io.files import replacing

_TEMPLATES = Environment(
    loader=PackageLoader("flatland_rl_lab.evaluation.pictures", "assets"),
    autoescape=True,  # case names come from other people's files
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.policies["json.dumps_kwargs"] = {"separators": (",", ":")}


def write_page(path: Path, template: str, **context: Any) -> None:
    with replacing(path) as partial:
        partial.write_text(_TEMPLATES.get_template(template).render(context), "utf-8", "backslashreplace")


def as_uri(figure: Figure | None) -> str | None:
    """For the ``src`` of an image."""
    if figure is None:
        return None
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # a name may have letters that the font lacks
        figure.savefig(picture := io.BytesIO(), format="svg", metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(picture.getvalue()).decode()}"
