"""The protocol behind PyTorch's interface for optimisers."""

import io
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from scipy.optimize import OptimizeResult, OptimizeWarning

from lrhb._front.adapters.tensors import Parameters, read_pair
from lrhb._front.for_scipy import MOST_PAIRS
from lrhb._parts.options import integer, read_option, warn
from lrhb._saving import encoding, files, schema
from lrhb._solver import classes, snapshot
from lrhb._solver.solver import Driver
from lrhb._vectors.arrays import Array

KEY = "lrhb"  # in a state_dict


def _limits_of(group: dict[str, Any]) -> tuple[float, float]:
    """Of one step."""
    most = math.inf if group["max_eval"] is None else read_option("max_eval", group["max_eval"], integer(1))
    return read_option("max_iter", group["max_iter"], integer(1)), most


def _in_own_names(history_size: Any, options: dict[str, Any]) -> dict[str, Any]:
    """From those of `torch.optim.LBFGS`."""
    options.pop("line_search_fn", None)  # there is always a Wolfe search
    if options.pop("tolerance_change", None) is not None:
        warn("tolerance_change is ignored: give rtol, which is relative to the loss.", OptimizeWarning)
    maxcor = (
        None if history_size is None else 2 * min(read_option("history_size", history_size, integer(1)), MOST_PAIRS)
    )
    for theirs, ours, value in (
        ("history_size", "maxcor", maxcor),
        ("tolerance_grad", "gtol", options.pop("tolerance_grad", None)),
    ):
        if value is not None and options.get(ours) is not None:
            raise TypeError(f"{theirs} and {ours} were both given, but set the same thing: give one of them")
        if value is not None:
            options[ours] = value
    return options


class LRHB(torch.optim.Optimizer):  # type: ignore[misc]
    """L-RH-B, a limited-memory quasi-Newton method with bounds, for a loss that is the same at each call.

    Parameters
    ----------
    params : iterable
        Tensors, or groups of them. Those that do not require a gradient are left alone. One that the loss does
        not use has a gradient of zero.
    bounds : (lower, upper), optional
        Each a number, a tensor that broadcasts to every parameter, or None. A group may have its own `bounds`.
    max_iter, max_eval : int, optional
        As in `torch.optim.LBFGS`: one `step` makes up to `max_iter` iterations, by default one, and begins none after
        `max_eval` calls of the closure.
    history_size : int, optional
        As there, the number of pairs of vectors that are kept. It stands for ``maxcor=2 * history_size``.
    lr : float, optional
        It is kept in each group, for monitors and schedulers. It has no effect, since a line search finds each step.
    **options
        Those of `lrhb.LRHB`, for the whole run. `tolerance_grad` stands for `gtol`.

    Examples
    --------
    >>> import torch
    >>> import lrhb.torch
    >>> w = torch.zeros(2, requires_grad=True)
    >>> optimizer = lrhb.torch.LRHB([w], bounds=(0, 2), max_iter=50)
    >>> def closure():
    ...     loss = ((w - torch.tensor([1.0, 3.0])) ** 2).sum()
    ...     loss.backward()
    ...     return loss
    >>> round(optimizer.step(closure).item(), 4)
    1.0
    """

    def __init__(
        self,
        params: Any,
        bounds: Any = None,
        *,
        lr: float = 1.0,
        max_iter: int = 1,
        max_eval: int | None = None,
        history_size: int | None = None,
        **options: Any,
    ) -> None:
        if options.get("comm") is not None:
            raise TypeError("comm was given, but lrhb.torch.LRHB holds all of its parameters in one process")
        settings = {"bounds": read_pair(bounds), "lr": lr, "max_iter": max_iter, "max_eval": max_eval}
        _limits_of(settings)
        super().__init__(params, settings)
        self._options = _in_own_names(history_size, options)
        self._begin(Parameters(self.param_groups))

    def add_param_group(self, param_group: dict[str, Any]) -> None:
        """The next step begins a new run, over all groups."""
        if isinstance(param_group, dict) and "bounds" in param_group:
            param_group = {**param_group, "bounds": read_pair(param_group["bounds"])}
        super().add_param_group(param_group)

    def _begin(self, parameters: Parameters) -> None:
        if parameters.n == 0:
            raise ValueError("params has nothing to optimise: at least one tensor must require a gradient")
        start = parameters.values()
        self._solver = classes.LRHB(start, parameters.bounds(), **self._options)
        self._parameters, self._left = parameters, start

    def _follow_changes(self) -> None:
        """Between steps the user may freeze parameters, load others or assign new bounds."""
        now, before = Parameters(self.param_groups), self._parameters
        if now.layout != before.layout:
            return self._begin(now)
        self._parameters = now
        start = now.values()
        if (start != self._left).any() or any(a is not b for a, b in zip(now.pairs, before.pairs, strict=True)):
            self._parameters = before  # until the restart has been accepted
            self._solver.restart(start, now.bounds())
            self._parameters = now

    def step(self, closure: Callable[[], Any] | None = None) -> torch.Tensor:
        """Make up to `max_iter` iterations, and return the loss where the parameters are left.

        `closure` computes the loss, calls its `backward`, and returns it. It may be called several times, and the
        gradients are cleared before each. The parameters and their `grad` are left at the iterate, also after an
        exception. Once the run has ended, a step calls the closure once, and goes on only if the loss, the parameters
        or the bounds have changed.
        """
        if not callable(closure):
            raise TypeError(f"closure={closure!r:.200}: must be a function that calls backward and returns the loss")
        self._follow_changes()
        solver, (iterations, calls) = self._solver, _limits_of(self.param_groups[0])
        answered = None  # the point whose values and gradients the parameters hold
        try:
            if solver.ask() is None:
                answered, calls = self._look_again(closure), calls - 1
            while (request := solver.ask()) is not None:
                x, answered = request.x.copy(), None
                f, g = self._evaluate(closure, x)
                answered, calls = x, calls - 1
                if solver.tell(f, g) and ((iterations := iterations - 1) == 0 or calls <= 0):
                    break
        finally:
            self._rest(answered)
        like = self._parameters.tensors[0].detach().real
        dtype = torch.promote_types(like.dtype, torch.float32)
        return torch.tensor(self._iterate().f, dtype=dtype, device=like.device)

    def _look_again(self, closure: Callable[[], Any]) -> Array:
        """Evaluate where the run ended, and restart if the closure has changed. Returns that point."""
        point = self._iterate()
        x: Array = point.x.copy()
        f, g = self._evaluate(closure, x)
        if not (point.has_f and math.isfinite(point.f) and math.isfinite(f)):
            has_changed = math.isfinite(f) and point.has_f
        elif f == point.f:
            has_changed = point.has_g and not np.array_equal(g, point.g, equal_nan=True)
        else:  # sums on an accelerator do not repeat to the bit
            has_changed = abs(f - point.f) > Driver(self._solver).noise.tolerance(point)
        if has_changed:
            self._solver.restart(x)
            self._solver.tell(f, g)
        return x

    def _evaluate(self, closure: Callable[[], Any], x: Array) -> tuple[Any, Array]:
        parameters = self._parameters
        parameters.set_values(x)
        for tensor in parameters.tensors:
            tensor.grad = None
        with torch.enable_grad():
            loss = closure()
        if not (loss.numel() == 1 and not loss.is_complex() if torch.is_tensor(loss) else isinstance(loss, float)):
            raise TypeError(f"closure returned {loss!r:.200}: it must return the loss, a single real number")
        f = loss.item() if torch.is_tensor(loss) else loss
        if math.isfinite(f) and all(tensor.grad is None for tensor in parameters.tensors):
            raise RuntimeError("closure left no gradient in any parameter: it must call loss.backward()")
        return f, parameters.gradient()  # the solver sees by its digits that a value was a single

    def _iterate(self) -> Any:
        driver = Driver(self._solver)
        return driver.points.current if driver.is_running else driver.outcome()

    def _rest(self, answered: Array | None = None) -> None:
        point = self._iterate()
        if answered is None or (answered != point.x).any():
            self._parameters.set_values(point.x)
            if point.has_g:
                self._parameters.set_gradient(point.g)
        self._left = self._parameters.values()

    def result(self) -> OptimizeResult:
        """As `lrhb.LRHB.result`. Its vectors run through the trainable parameters, in the order of the groups."""
        result = self._solver.result()
        result["x"] = self._parameters.rounded(result["x"])
        return result

    def state_dict(self) -> dict[str, Any]:
        """With the solver's checkpoint as a tensor of bytes, which `torch.load` opens with `weights_only=True`."""
        file = io.BytesIO()
        Driver(self._solver).with_document(lambda document: encoding.write(file, document))
        checkpoint = torch.from_numpy(np.frombuffer(file.getbuffer(), np.uint8))
        return {**super().state_dict(), KEY: {"checkpoint": checkpoint, "layout": self._parameters.description()}}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Take up the saved run, with its bounds and options. If it had begun, the parameters move to its iterate."""
        if KEY not in state_dict:
            raise ValueError(f"state_dict has no entry {KEY!r}: it must come from lrhb.torch.LRHB")
        saved, layout = state_dict[KEY], Parameters(self.param_groups).description()
        if list(saved["layout"]) != layout:
            raise ValueError(f"state_dict is for {saved['layout']!r:.300}, but the parameters are {layout!r:.300}")
        with files.loading("state_dict"):
            document = encoding.read(io.BytesIO(saved["checkpoint"].cpu().numpy()))
            schema.check_document(document)
            solver = snapshot.rebuild(classes.LRHB, document)
        super().load_state_dict(state_dict)
        self._solver, self._parameters = solver, Parameters(self.param_groups)
        self._options = {**document["problem"]["options"]}
        if self._iterate().has_f:
            self._rest()
        else:
            self._left = self._iterate().x.copy()

    def __getstate__(self) -> dict[str, Any]:
        own = {"_options": self._options, "_solver": self._solver, "_left": self._left}
        return {**super().__getstate__(), **own}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        for group in (self.defaults, *self.param_groups):  # earlier releases had none of these
            group.update({"lr": 1.0, "max_iter": 1, "max_eval": None} | group)
        self._parameters = Parameters(self.param_groups)
