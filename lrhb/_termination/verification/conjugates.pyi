from lrhb._vectors.arrays import Array

class Conjugates:
    steps: Array
    images: Array
    step: Array
    residual: Array
    count: int
    decrease: float
