"""A result, and how it shows itself in a terminal and in a notebook."""

import html
import numbers
import textwrap
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

WIDTH = 100  # characters in a line
MOST_NUMBERS = 8  # of an array; a longer one shows its ends
COUNTS = ("nit", "nfev", "njev", "nhev", "constr_nfev")
SHOWN = ("success", "method", "fun", "x", "optimality", "constr_violation", "error")
MASKS = {"active_mask": "variables are on a bound", "constraint_active_mask": "constraints are active"}
MANY_CALLS = 10  # of the constraints for each of f; with more, a simulation that gives both is better served by sqp
TRY_SQP = "The constraints were called far more often than f. If they cost as much as f does, use method='sqp'."


class Result(OptimizeResult):
    """Users may add, change and delete entries, so none is relied on."""

    def __repr__(self) -> str:
        rows = self._rows()
        indent = max((len(name) for name, _ in rows), default=0) + 4
        lines = [self._verdict(), *textwrap.wrap(str(self.get("message", "")), WIDTH, break_on_hyphens=False)]
        lines += [f"  {name}".ljust(indent) + text.replace("\n", "\n" + " " * indent) for name, text in rows]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        left = 'style="text-align: left"'
        rows = "".join(
            f'<tr><th {left}>{html.escape(name)}</th><td style="text-align: left; white-space: pre-wrap">'
            f"{html.escape(text)}</td></tr>"
            for name, text in [("message", str(self.get("message", ""))), *self._rows()]
        )
        head = f'<tr><th colspan="2" {left}>{html.escape(self._verdict())}</th></tr>'
        return f'<table class="tex2jax_ignore mathjax_ignore"><thead>{head}</thead><tbody>{rows}</tbody></table>'

    def _verdict(self) -> str:
        status = self.get("status")
        name = getattr(status, "name", status)
        return f"{'Success' if self.get('success') else 'Unfinished' if name == 'RUNNING' else 'Failure'}: {name}"

    def _rows(self) -> list[tuple[str, str]]:
        rows = [
            (name, _text(self[name], 3 if name in ("optimality", "constr_violation") else 12))
            for name in SHOWN
            if name in self
        ]
        for name, text in MASKS.items():
            if isinstance(mask := self.get(name), np.ndarray) and mask.any():
                rows.append((name, f"{np.count_nonzero(mask)} of {mask.size} {text}"))
        counts = [f"{name}={self[name]}" for name in COUNTS if self.get(name) or name == "nit" in self]
        listed = {"message", "status", *COUNTS, *(name for name, _ in rows)}
        others = ", ".join(str(name) for name in self if name not in listed)
        more = [("counts", ", ".join(counts)), ("other fields", textwrap.fill(others, WIDTH - 15))]
        if self.get("method") == "cubic" and self.get("constr_nfev", 0) > MANY_CALLS * self.get("nfev", 0) > 0:
            more.append(("note", textwrap.fill(TRY_SQP, WIDTH - 15)))
        return rows + [row for row in more if row[1]]


def _text(value: Any, digits: int) -> str:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return f"{float(value):.{digits}g}"
    if isinstance(value, np.ndarray):
        text = np.array2string(value.ravel(), WIDTH - 15, precision=6, threshold=MOST_NUMBERS, edgeitems=2)
        return text if value.ndim == 1 and value.size <= MOST_NUMBERS else f"{text}, shape {value.shape}"
    with np.printoptions(precision=6, threshold=MOST_NUMBERS, edgeitems=3):
        text = value if isinstance(value, str) else repr(value)
    return textwrap.fill(text, WIDTH - 15, max_lines=4, placeholder=" ...")
