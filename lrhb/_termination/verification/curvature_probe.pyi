from lrhb._vectors.arrays import Array

class CurvatureProbe:
    s: Array
    y: Array
    slope: float
    pivot: float
