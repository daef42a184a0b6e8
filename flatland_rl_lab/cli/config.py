"""From Hydra's loose configs to checked dataclasses. The dataclasses of the other packages are the schemas."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import is_dataclass
from datetime import datetime
from inspect import isabstract
from itertools import count
from pathlib import Path
from typing import Any, TypeVar, cast

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from flatland_rl_lab.cli.locks import try_lock
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.plugins import Part, find_class, import_object

T = TypeVar("T")


def plain(config: DictConfig) -> dict[str, Any]:
    return cast(dict[str, Any], OmegaConf.to_container(config, resolve=True, throw_on_missing=True))


def build(schema: type[T], values: Any, prefix: str = "") -> T:
    """An instance of ``schema``, or an error that names the setting. ``prefix`` is where it sits in the config."""
    if not isinstance(values, Mapping):
        raise LabError(f"{prefix} must be a group of settings, not {values!r}")
    try:
        return cast(T, OmegaConf.to_object(OmegaConf.merge(_unfrozen(OmegaConf.structured(schema)), values)))
    except OmegaConfBaseException as error:
        setting = ".".join(filter(None, (prefix, error.full_key)))
        raise LabError(f"{setting}: {str(error).splitlines()[0]}") from error
    except LabError as error:
        raise error if str(error).startswith(prefix) else LabError(f"{prefix}.{error}") from None


def _unfrozen(config: DictConfig) -> DictConfig:
    OmegaConf.set_readonly(config, False)
    for _, value in config.items_ex(resolve=False):
        if isinstance(value, DictConfig) and is_dataclass(OmegaConf.get_type(value)):
            _unfrozen(value)
    return config


def build_part(group: str, values: Any, classes: Mapping[str, type[T]], *, may_import: bool = True) -> T:
    """The member of a config group: its ``name`` picks the class, and its other keys are the settings.

    The name may be the import path of a user's class. Pass ``may_import=False`` where it comes from a saved file.
    """
    settings = dict(values) if isinstance(values, Mapping) else {"name": values}
    name = settings.pop("name", None)
    if may_import and isinstance(name, str) and "." in name:
        import_object(f"{group}.name", name)
    base = next((kind for kind in next(iter(classes.values())).__mro__ if Part in kind.__bases__), Part)
    found = find_class(group, name, classes, base)
    if isabstract(found):
        raise LabError(f"{group}: {name} must define {', '.join(sorted(vars(found)['__abstractmethods__']))}")
    if not is_dataclass(found) and settings:
        raise LabError(f"{group}: {name} must be a dataclass to take the settings {', '.join(settings)}")
    return build(found, settings, group) if is_dataclass(found) else found()


def output_folder(out: str | None, label: str, *products: str) -> Path:
    """Create the folder for a command's output, and hold it until the command ends.

    A folder is refused if another run holds it, or if any of the command's ``products`` is there already.
    """
    folder = _new_folder(label) if out is None else Path(out).expanduser()
    folder.mkdir(parents=True, exist_ok=True)
    if not try_lock(folder):
        raise LabError(f"out={folder} is in use by a run that is still going; choose another folder")
    if taken := [name for name in products if (folder / name).exists()]:
        raise LabError(f"out={folder} already holds the {taken[0]} of another run; choose another folder")
    return folder


def resumed_folder(resume: str) -> Path:
    """The folder of a run to carry on, held until the command ends. Call it once, before reading what the run did."""
    folder = Path(resume).expanduser()
    if not folder.is_dir():
        raise LabError(f"resume={resume}: not a run folder; there is no such folder")
    if not try_lock(folder):
        raise LabError(f"resume={resume}: that run is still going")
    return folder


def _new_folder(label: str) -> Path:
    stem = f"{label}-{datetime.now():%Y%m%d-%H%M%S}"
    for attempt in count(1):
        folder = Path("runs", stem if attempt == 1 else f"{stem}-{attempt}")
        with suppress(FileExistsError):
            folder.mkdir(parents=True)
            break
    return folder
