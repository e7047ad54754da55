from lrhb._vectors.arrays import Array

def minimise_quadratic(
    root: Array | None, gradient: Array, rows: Array, low: Array, high: Array
) -> tuple[Array, Array] | None: ...
