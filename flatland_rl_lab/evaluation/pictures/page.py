"""From a template in ``assets/`` to one self-contained file."""

from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from flatland_rl_lab.files import replacing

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
