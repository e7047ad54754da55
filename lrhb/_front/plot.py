"""Drawing the history of a run."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from scipy.optimize import OptimizeResult

# The column, its title, and whether its scale is logarithmic.
PANELS = (
    ("fun", "f above its lowest", True),
    ("optimality", "optimality", True),
    ("step", "step", True),
    ("active", "active bounds", False),
    ("nfev", "evaluations", False),
)


def plot_history(*results: "OptimizeResult", labels: Sequence[str] | None = None) -> "Figure":
    """Draw the histories of runs made with history=True, one panel for each quantity, and return the figure.

    `labels` names the runs in a legend. It needs matplotlib, which is the extra `plot`.

    Examples
    --------
    >>> import lrhb
    >>> from scipy.optimize import rosen, rosen_der
    >>> result = lrhb.minimize(rosen, [0, 0], jac=rosen_der, options={"history": True})
    >>> lrhb.plot_history(result).savefig("history.png")
    """
    if not results or not all(isinstance(result, Mapping) and "history" in result for result in results):
        raise ValueError("plot_history needs one or more results of runs made with the option history=True")
    if labels is not None and (isinstance(labels, str) or len(labels) != len(results)):
        raise ValueError(f"labels={labels!r:.200}: must be a list of {len(results)} names, one for each result")
    try:
        from matplotlib import pyplot, ticker
    except ImportError:
        raise ImportError("plot_history needs matplotlib: pip install 'lrhb[plot]'") from None

    histories: list[Any] = [result["history"] for result in results]
    lowest = min(history["fun"].min(initial=np.inf) for history in histories)
    figure, panels = pyplot.subplots(len(PANELS), sharex=True, figsize=(6.4, 8.5), layout="constrained")
    for panel, (column, title, logarithmic) in zip(panels, PANELS, strict=True):
        for history in histories:
            values = history[column] - (lowest if column == "fun" else 0)
            if logarithmic:
                values = np.where(values > 0, values, np.nan)
                if np.isfinite(values).any():
                    panel.set_yscale("log")
            panel.plot(history["nit"], values, marker="." if values.size <= 100 else "")
        if not logarithmic:
            panel.yaxis.set_major_locator(ticker.MaxNLocator(4, integer=True, min_n_ticks=1))
        panel.set_ylabel(title)
        panel.grid(alpha=0.3)
    panels[-1].set_xlabel("iteration")
    panels[-1].xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    if labels is not None:
        panels[0].legend(labels)
    return figure
