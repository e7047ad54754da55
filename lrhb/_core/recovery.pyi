class Recovery:
    remedy: int
    patience: int
    most_promised: float
