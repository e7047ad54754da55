from lrhb._vectors.arrays import Array

class Probe:
    s: Array
    y: Array
    slope: float
    pivot: float
