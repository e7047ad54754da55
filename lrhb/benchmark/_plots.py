"""Performance profiles (Dolan and Moré, 2002), and curves against n."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lrhb._vectors.arrays import Array
from lrhb.benchmark._errors import UsageError
from lrhb.benchmark._rules import Run
from lrhb.benchmark._summary import by_solver

# Each solver has its colour in every plot. The first seven are Okabe and Ito's.
COLOURS = {
    "lrhb": "#0072B2", "scipy-lbfgsb": "#D55E00", "fortran-lbfgsb": "#000000", "bopt": "#009E73",
    "tao-bqnls": "#CC79A7", "scipy-slsqp": "#E69F00", "cubic": "#56B4E9", "pdproj": "#332288", "gss": "#999933",
    "sqp": "#882255",
}  # fmt: skip
_OTHER_COLOURS = ("#777777", "#44AA99", "#AA4499", "#661100", "#117733", "#DDCC77")
_DASHES = {"scipy-lbfgsb": ("--", "-."), "fortran-lbfgsb": (":", "-.")}  # their curves lie on each other
_LIGHTER = 0.6  # the share of a colour that each further pair of a solver's variants keeps
_MEASURES = {"evaluations": "Evaluations", "seconds": "Time"}
_WIDEST_RATIO = 64


def performance_ratios(runs: Sequence[Run], measure: str) -> dict[str, Array]:
    """For each solver and problem, its cost over the least cost of any solver; inf if it failed."""
    groups = by_solver(runs)
    costs = np.array([[max(getattr(r, measure), 1e-9) if r.solved else np.inf for r in own] for own in groups.values()])
    least = costs.min(axis=0)
    return dict(zip(groups, costs / np.where(np.isfinite(least), least, 1), strict=True))


def _figure(title: str) -> tuple[Any, Any]:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise UsageError("plots need matplotlib: pip install 'lrhb[benchmark]'") from None
    figure = Figure(figsize=(10, 4.6), dpi=110, layout="constrained")
    figure.suptitle(title, parse_math=False)
    panels = figure.subplots(1, 2)
    for axes in panels:
        axes.grid(alpha=0.3)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def _styles(solvers: Iterable[str]) -> Iterator[dict[str, Any]]:
    """A solver with other options keeps its colour, with other dashes and in lighter shades."""
    from matplotlib.colors import to_rgb

    colours, spare, variants = dict(COLOURS), itertools.cycle(_OTHER_COLOURS), Counter[str]()
    for solver in solvers:
        name = solver.partition(":")[0]
        if name not in colours:
            colours[name] = next(spare)
        shade, dashes = divmod(variants[name], 2)
        variants[name] += 1
        colour = 1 - max(_LIGHTER**shade, 0.2) * (1 - np.array(to_rgb(colours[name])))
        yield {"color": tuple(colour), "linestyle": _DASHES.get(name, ("-", "--"))[dashes], "linewidth": 1.8}


def _save(figure: Any, path: Path) -> None:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    columns = max(1, min(len(labels), 110 // (max(map(len, labels)) + 8)))
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False, handlelength=3)
    figure.savefig(path)


def draw_profiles(runs: Sequence[Run], title: str, path: Path, names: Mapping[str, str] = {}) -> None:
    figure, panels = _figure(title)
    for axes, (measure, heading) in zip(panels, _MEASURES.items(), strict=True):
        ratios = performance_ratios(runs, measure)
        largest = max(own[np.isfinite(own)].max(initial=1) for own in ratios.values())
        ticks = 2 ** np.arange(np.ceil(np.log2(np.clip(1.05 * largest, 2, _WIDEST_RATIO))) + 1)
        for (solver, own), style in zip(ratios.items(), _styles(ratios), strict=True):
            factors = np.unique(np.r_[1, own[own <= ticks[-1]], ticks[-1]])
            shares = 100 * np.searchsorted(np.sort(own), factors, side="right") / len(own)
            label = f"{names.get(solver, solver)} ({np.isfinite(own).sum()} solved)"
            axes.step(factors, shares, where="post", label=label, **style)
        axes.set_xscale("log", base=2)
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.set(title=heading, xlim=(1, ticks[-1]), ylim=(0, 101))
        axes.set(xlabel="factor of the best solver's cost", ylabel="% of problems solved within the factor")
    _save(figure, path)


def draw_against_n(
    panels: Mapping[str, Mapping[str, Mapping[int, float]]],
    title: str,
    path: Path,
    units: Mapping[str, str],
    linear: Sequence[str] = (),
) -> None:
    """Two panels, each with a curve for each solver. Those named in `linear` start at zero."""
    figure, both = _figure(title)
    if len(set(units.values())) == 1:
        both[1].sharey(both[0])
    for axes, (heading, curves) in zip(both, panels.items(), strict=True):
        for (solver, curve), style in zip(curves.items(), _styles(curves), strict=True):
            axes.plot(list(curve), list(curve.values()), marker="o", markersize=4, label=solver, **style)
        axes.set(title=heading, xlabel="variables", ylabel=units[heading], xscale="log")
        if heading in linear or not any(value > 0 for curve in curves.values() for value in curve.values()):
            axes.set_ylim(bottom=0)
        else:
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter("{x:,g}")
    _save(figure, path)
