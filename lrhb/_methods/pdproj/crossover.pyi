"""Only compiled modules can call its functions: see crossover.pxd."""
