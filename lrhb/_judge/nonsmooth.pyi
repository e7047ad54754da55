from lrhb._judge.kinks import Bundle

class NonsmoothTest:
    bundle: Bundle | None
    predicted: float
    successful_steps: int
