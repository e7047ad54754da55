class Progress:
    start_f: float
    previous_f: float
    gain: float
    idle: int
