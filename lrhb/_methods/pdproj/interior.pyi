from lrhb._methods.method import Method, Run
from lrhb._methods.pdproj.options import PDProjOptions

class Interior(Method):
    def __init__(self, run: Run, options: PDProjOptions) -> None: ...

class CrossoverInterior(Interior): ...
