"""The measurements behind docs/benchmarks.md. Each study yields paragraphs of Markdown."""

import os
import platform
import re
from collections.abc import Callable, Iterator
from importlib import metadata
from pathlib import Path

from lrhb.benchmark._studies import costs, counts, defaults, embedding, fits, invariance, moving, nonlinear, papers
from lrhb.benchmark._studies.plan import Plan

STUDIES: dict[str, Callable[[Plan], Iterator[str]]] = {
    "defaults": defaults.defaults,
    "evaluations": counts.evaluations,
    "long": counts.long_runs,
    "variants": counts.variants,
    "units": invariance.units,
    "origins": invariance.origins,
    "moving": moving.moving,
    "storage": counts.storage,
    "overhead": costs.overhead,
    "memory": costs.memory,
    "solves": costs.solves,
    "passes": costs.passes,
    "threads": costs.threads,
    "restarts": embedding.restarts,
    "starts": embedding.starts,
    "ranks": embedding.ranks,
    "bopt": counts.bopt,
    "pdproj": papers.pdproj,
    "obstacle": costs.obstacle,
    "cubic": papers.cubic,
    "linear": papers.linear,
    "nonlinear": nonlinear.nonlinear,
    "fields": nonlinear.fields,
    "fits": fits.fits,
    "gss": papers.gss,
}


def machine() -> str:
    described = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", described.read_text()) if described.exists() else None
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("lrhb", "NumPy", "SciPy"))
    return (
        f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, {platform.system()}; "
        f"Python {platform.python_version()}, {versions}."
    )
