"""From Hydra's loose configs to checked dataclasses. The dataclasses of the other packages are the schemas."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, is_dataclass
from inspect import isabstract
from typing import Any, TypeVar, cast

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from flatland_rl_lab._plugins.registry import Part, find_class, import_named
from flatland_rl_lab._plugins.settings import construct, has_own_init
from flatland_rl_lab.errors import LabError, check_range
from flatland_rl_lab.scenarios import RewardFactors

T = TypeVar("T")


@dataclass
class JobConfig:
    """The settings of every command that plays or solves scenarios."""

    rewards: Any
    executor: Any
    workers: int | None
    out: str | None

    def __post_init__(self) -> None:
        if self.workers is not None:
            check_range("workers", self.workers, 1, 1024)
        if isinstance(self.rewards, dict):
            self.rewards = build(RewardFactors, self.rewards, "rewards")


def leaves(group: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, dict[str, Any], str]]:
    """Each setting's dotted key, the group that holds it, and its name there."""
    for name, value in group.items():
        if isinstance(value, dict):
            yield from leaves(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", group, name


def flat(values: dict[str, Any]) -> dict[str, Any]:
    """Each setting's value by its dotted key."""
    return {key: group[name] for key, group, name in leaves(values)}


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
    if name is None and settings:
        example = f"{{name:{next(iter(classes))},{next(iter(settings))}:…}}"
        raise LabError(f"{group} has settings but no name; give them together, as in {group}={example}")
    if may_import:
        import_named(f"{group}.name", name)
    base = next((kind for kind in next(iter(classes.values())).__mro__ if Part in kind.__bases__), Part)
    found = find_class(group, name, classes, base)
    if isabstract(found):
        raise LabError(f"{group}: {name} must define {', '.join(sorted(vars(found)['__abstractmethods__']))}")
    if has_own_init(found):
        return construct(group, found, settings)
    if not is_dataclass(found) and settings:
        raise LabError(f"{group}: {name} must be a dataclass to take the settings {', '.join(settings)}")
    return build(found, settings, group) if is_dataclass(found) else found()
