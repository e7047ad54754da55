"""The methods, one folder each."""

from lrhb._core.protocol import Solver
from lrhb._methods.bopt import BOPT
from lrhb._methods.cubic import Cubic
from lrhb._methods.gss import GSS
from lrhb._methods.lrhb import LRHB
from lrhb._methods.pdproj import PDProj

__all__ = ["BOPT", "GSS", "LRHB", "METHODS", "Cubic", "PDProj"]

# By the name that `minimize` takes, which is also the folder's.
METHODS: dict[str, type[Solver]] = {"lrhb": LRHB, "pdproj": PDProj, "bopt": BOPT, "cubic": Cubic, "gss": GSS}
