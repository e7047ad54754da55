from lrhb._vectors.arrays import Array

class RecentSteps:
    steps: Array
    images: Array
    count: int
