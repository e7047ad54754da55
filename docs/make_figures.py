"""Draws the pictures of the README, the tutorial and the how-to pages, from the samples in those pages.

    python docs/make_figures.py [NAME ...]

`lrhb reproduce` draws those of benchmarks.md.
"""

import io
import re
import runpy
import sys
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import scipy.optimize
from PIL import Image

import lrhb
from lrhb.benchmark import torsion
from lrhb.benchmark._plots import COLOURS

DOCS = Path(__file__).parent
OURS = COLOURS["lrhb"]


def run_samples(page):
    """The names that the page's samples define."""
    names = {}
    for sample in re.findall(r"^```python\n(.*?)^```", (DOCS / page).read_text("utf-8"), re.DOTALL | re.MULTILINE):
        exec(sample, names)
    return names


def save(figure, name):
    """With a palette, which takes a third of the space."""
    file = io.BytesIO()
    figure.savefig(file, dpi=110)
    picture = Image.open(file).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    picture.save(DOCS / "figures" / f"{name}.png", optimize=True)


def points_tried(minimize, fun, x0, **arguments):
    points = []

    def recorded(x):
        points.append(x.copy())
        return fun(x)

    minimize(recorded, x0, **arguments)
    return np.array(points)


def values_and_times(minimize, fun, **arguments):
    began, rows = time.perf_counter(), []

    def recorded(x):
        f, g = fun(x)
        rows.append((f, time.perf_counter() - began))
        return f, g

    minimize(recorded, **arguments)
    return np.transpose(rows)


def readme():
    """The README's example, at a size that takes seconds."""
    problem = torsion(40_000)
    given = {"x0": problem.x0, "jac": True, "bounds": problem.bounds}
    least = lrhb.minimize(problem.fun, **given, hess=problem.hess, method="pdproj", options={"rtol": 1e-13}).fun
    figure, panels = plt.subplots(1, 2, figsize=(7.6, 2.4), sharey=True, layout="constrained")
    solvers = ("lrhb", lrhb.minimize, OURS), ("SciPy's L-BFGS-B", scipy.optimize.minimize, COLOURS["scipy-lbfgsb"])
    for name, minimize, colour in solvers:
        values, seconds = values_and_times(minimize, problem.fun, **given)
        errors = (np.minimum.accumulate(values) - least) / (values[0] - least)
        for panel, cost in zip(panels, (1 + np.arange(errors.size), seconds), strict=True):
            panel.semilogy(cost, errors, "o-", markevery=[-1], label=name, color=colour)
    panels[0].set(xlabel="evaluations", ylabel="relative error in f")
    panels[1].set(xlabel="seconds")
    panels[1].legend(frameon=False)
    save(figure, "readme")


def tutorial():
    names = run_samples("tutorial.md")
    names["figure"].set_size_inches(6, 4)
    save(names["figure"], "tutorial-fit")
    names["run_figure"].set_size_inches(6, 6.5)
    save(names["run_figure"], "tutorial-run")


def constraints():
    names = run_samples("constraints.md")
    given = {"x0": names["start"], "jac": scipy.optimize.rosen_der, "constraints": names["disc"]}
    x, y = np.mgrid[-1.5:1.5:200j, -1.5:1.5:200j]
    figure, panels = plt.subplots(1, 2, figsize=(6.4, 3.4), sharey=True, layout="constrained")
    solvers = ("lrhb", lrhb.minimize, OURS), ("SciPy's SLSQP", scipy.optimize.minimize, COLOURS["scipy-slsqp"])
    for panel, (name, minimize, colour) in zip(panels, solvers, strict=True):
        points = points_tried(minimize, scipy.optimize.rosen, **given)
        is_outside = (points**2).sum(axis=1) > 1
        panel.contour(x, y, np.log1p(scipy.optimize.rosen(np.stack([x, y]))), colors="0.8", linewidths=0.7, zorder=0)
        panel.add_patch(plt.Circle((0, 0), 1, fill=False))
        panel.scatter(*points[~is_outside].T, s=16, c=colour)
        panel.scatter(*points[is_outside].T, s=24, c=colour, marker="x")
        panel.set_title(f"{name}: {len(points)} points, {is_outside.sum()} outside", size="medium")
        panel.set(xlim=(-1.5, 1.5), ylim=(-1.5, 1.5), aspect=1)
    save(figure, "constraints")


def many_starts():
    names = run_samples("many-starts.md")
    minima, grid = names["minima"], np.mgrid[-5:5:200j, -5:5:200j]
    reached = [abs(minima - result.x).sum(axis=1).argmin() for result in names["results"]]
    values = names["himmelblau"](grid.reshape(2, -1).T)[0].reshape(grid[0].shape)
    figure, panel = plt.subplots(figsize=(3.8, 3.6), layout="constrained")
    panel.contour(*grid, np.log1p(values), colors="0.8", linewidths=0.7, zorder=0)
    panel.scatter(*names["starts"].T, s=12, c=[f"C{k}" for k in reached])
    panel.scatter(*minima.T, s=220, marker="*", c=[f"C{k}" for k in range(len(minima))], edgecolors="k")
    panel.set(aspect=1)
    save(figure, "many-starts")


def restarts():
    names = run_samples("restarts.md")
    bar, x, afresh = names["bar"], names["bar"].x0, []
    for load in names["loads"]:
        result = names["solve"](lrhb.LRHB(x, bar.bounds), load)
        x = result.x
        afresh.append(result.nfev)
    figure, panel = plt.subplots(figsize=(6, 2.4), layout="constrained")
    panel.plot(names["evaluations"], "o-", color=OURS, label="restart")
    panel.plot(afresh, "s--", color=OURS, alpha=0.5, label="a new solver, from the last solution")
    panel.set(xlabel="step", ylabel="evaluations", ylim=(0, 1.15 * max(afresh)))
    panel.legend(frameon=False)
    save(figure, "restarts")


def meshes():
    example = runpy.run_path(str(DOCS / "examples" / "conductivity.py"))
    sizes, *counts = zip(*example["simulations"]([16, 32, 64, 128]), strict=True)
    print(sizes, *counts)
    figure, panel = plt.subplots(figsize=(6, 3), layout="constrained")
    for name, own, marker in zip(example["WAYS"], counts, "osD^", strict=True):
        panel.loglog(sizes, own, marker + "-", label=name)
    panel.set(xlabel="variables", ylabel="simulations")
    panel.legend(title="preconditioner", frameon=False, fontsize="small")
    save(figure, "meshes")


def designs():
    truss, topology = (runpy.run_path(str(DOCS / "examples" / f"{name}.py")) for name in ("truss", "topology"))
    figure, panels = plt.subplots(1, 2, figsize=(7.6, 2.3), layout="constrained")
    result = truss["design"]()
    for ends, area, stress in zip(truss["BARS"], result.x, result.constr, strict=False):
        panels[0].plot(*truss["JOINTS"][ends].T, "C0" if stress > 0 else "C3", linewidth=0.4 + area / 3)
    panels[0].set_title(f"{result.fun:,.0f} pounds, after {result.nfev} simulations", size="medium")
    result = topology["design"](plate := topology["Plate"](40))
    panels[1].imshow(plate.smooth(result.x).T, cmap="gray_r")
    panels[1].set_title(f"{result.fun:.0%} of the material, after {result.nfev} simulations", size="medium")
    for panel in panels:
        panel.set(aspect=1)
        panel.axis("off")
    save(figure, "designs")


if __name__ == "__main__":
    plt.switch_backend("agg")
    for draw in (readme, tutorial, constraints, many_starts, restarts, meshes, designs):
        if draw.__name__ in sys.argv or len(sys.argv) == 1:
            draw()
