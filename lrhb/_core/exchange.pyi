from typing import Any

from lrhb._core.arrays import Array
from lrhb._core.box import Box
from lrhb._core.monitor import Monitor
from lrhb._core.path import Path
from lrhb._core.point import Point
from lrhb._core.vectors import Space

class Request:
    @property
    def x(self) -> Array: ...
    @property
    def needs_f(self) -> bool: ...
    @property
    def needs_g(self) -> bool: ...
    @property
    def needs_h(self) -> bool: ...

class Exchange:
    _fields: tuple[str, ...]
    _space: Space
    _box: Box
    _monitor: Monitor
    _points: tuple[Point, ...]
    _current: Point
    _best: Point
    _trial: Point
    _path: Path | None
    _diagonal: Array | None
    _nfev: int
    _njev: int
    _nhev: int
    _reminder: float
    _is_reminded: bool
    def _new_trial(self) -> Point: ...
    def _trial_at(self, step: float) -> Point: ...
    def _abandon(self, error: BaseException) -> None: ...
    def _read_hessian(self, h: Any) -> Any: ...
    def _hessian_state(self, hessian: Any) -> Any: ...
    def _hessian_from_state(self, state: Any) -> Any: ...
