"""The plots of the benchmarks page. Bands and whiskers are 95% confidence intervals."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from benchmarks.evidence.estimates import Summary

_OURS, _OTHERS = "#0072b2", "#999999"


def plot_lengths(curves: Summary, file: Path) -> None:
    figure = Figure((8, 4), layout="constrained")
    axes = figure.subplots()
    for name, curve in curves.items():
        lengths = [int(length) for length in curve]
        dated = [point["dated"] for point in curve.values()]
        style = "o--" if name.startswith("paper") else "o-"
        [line] = axes.plot(lengths, [d["value"] for d in dated], style, markersize=4, label=name)
        band = np.array([d["interval"] for d in dated]).T
        axes.fill_between(lengths, *band, color=line.get_color(), alpha=0.15, linewidth=0)
    axes.set(xlabel="Tokens", ylabel="Dated at 1e-9 in a year of minutes", xlim=(0, None))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    _save(figure, file)


def plot_peers(schemes: Summary, unmarked_surprisal: Summary, file: Path) -> None:
    figure = Figure((8, 3), layout="constrained")
    left, right = figure.subplots(ncols=2, sharey=True)
    _bars(left, schemes, "evidence")
    _bars(right, schemes, "surprisal")
    right.axvline(unmarked_surprisal["value"], color="#d55e00", linestyle="--")
    left.set_xlabel("Evidence, bits a token")
    right.set_xlabel("Surprisal, bits a token\n(dashed: unmarked)")
    left.invert_yaxis()
    _save(figure, file)


def _bars(axes: Axes, schemes: Summary, measure: str) -> None:
    estimates = [scheme[measure] for scheme in schemes.values()]
    axes.barh(
        list(schemes),
        [estimate["value"] for estimate in estimates],
        xerr=[estimate["interval"][1] - estimate["value"] for estimate in estimates],
        color=[_OURS if name.startswith("TimeMark") else _OTHERS for name in schemes],
    )


def _save(figure: Figure, file: Path) -> None:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(file, dpi=120)
