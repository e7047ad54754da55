from lrhb._termination.bundle import Bundle

class NonsmoothTest:
    bundle: Bundle | None
    predicted: float
    successful_steps: int
