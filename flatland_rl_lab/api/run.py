"""A training run, read from its folder."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flatland.envs.rail_env_policy import RailEnvPolicy
from torch import nn

from flatland_rl_lab.agents.checkpoint import BEST_CHECKPOINT, load_checkpoint
from flatland_rl_lab.agents.training import run_folder
from flatland_rl_lab.agents.training.event_log import read_log
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.evaluation.policies.by_name import load_policy

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_PANELS = {
    "episodes/return_per_train": "Episodic return per train, in training",
    "validation/arrived": "Share of trains arrived, in validation",
    "validation/mean_arrival": "Mean arrival, in validation (lower is better)",
}


class Run:
    """What `train` returns. ``Run(folder)`` opens any earlier run, also one of the command."""

    def __init__(self, folder: str | PathLike[str]) -> None:
        self.folder = Path(folder).expanduser().absolute()
        """The run folder."""
        self.config: dict[str, Any] = run_folder.read_config(self.folder)
        """Every setting."""

    def __repr__(self) -> str:
        return f"Run({str(self.folder)!r})"

    @property
    def checkpoint(self) -> Path:
        """The file of the checkpoint that did best in validation."""
        return self.folder / BEST_CHECKPOINT

    @property
    def policy(self) -> RailEnvPolicy:
        """That checkpoint as a Flatland policy."""
        return load_policy("dqn", checkpoint=self.checkpoint)

    @property
    def network(self) -> nn.Module:
        """Its network, on the CPU and in evaluation mode."""
        return load_checkpoint(self.checkpoint).network

    @property
    def metrics(self) -> "DataFrame":
        """The logged metrics: a column for each, and a row for each log point, indexed by decisions."""
        from pandas import DataFrame

        return DataFrame(read_log(self.folder)).sort_index().rename_axis("decisions")

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """The learning curve beside the fixed rules, as a Matplotlib figure. It is saved if a ``path`` is given."""
        from matplotlib.ticker import EngFormatter

        metrics = self.metrics
        panels = {name: title for name, title in _PANELS.items() if name in metrics}
        if not panels:
            raise LabError(f"{self.folder}: the run has logged nothing to plot")
        figure = _new_figure(4.2 * len(panels))
        for axes, (name, title) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True):
            points, is_validation = metrics[name].dropna(), name.startswith("validation")
            if is_validation:
                axes.plot(points, marker="o", label=self.config["agent"]["name"])
                for column in metrics.filter(regex=f"^validation_.*/{name.partition('/')[2]}$"):
                    rule = column.partition("/")[0].removeprefix("validation_")
                    axes.plot(metrics[column].dropna(), linestyle="--", marker=".", label=rule)
            else:
                axes.plot(points, alpha=0.25)
                axes.plot(points.rolling(max(len(points) // 15, 1), min_periods=1).mean(), color="C0")
            axes.set(xlabel="decisions", xlim=(0, None))
            axes.set_title(title, fontsize="medium")
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        lines, labels = figure.axes[-1].get_legend_handles_labels()
        if lines:
            figure.legend(lines, labels, loc="outside lower center", ncols=len(lines), frameon=False)
        if path is not None:
            Path(path).expanduser().parent.mkdir(parents=True, exist_ok=True)
            figure.savefig(Path(path).expanduser())
        return figure


def _new_figure(width: float) -> "Figure":
    """A notebook shows it, though pyplot has never been imported and needs no display."""
    from io import BytesIO

    from matplotlib.figure import Figure

    class Shown(Figure):
        def _repr_png_(self) -> bytes:
            self.savefig(picture := BytesIO(), format="png")
            return picture.getvalue()

    return Shown(figsize=(width, 3.4), layout="constrained")
