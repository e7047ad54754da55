class Progress:
    start_f: float
    previous_f: float
    last_decrease: float
    idle_iterations: int
