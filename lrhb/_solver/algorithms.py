"""The one table from a method's name, its preset, the constraints, the derivatives and the size to the algorithm."""

from lrhb._methods.bopt.conjugate_gradients import ConjugateGradients, TunedConjugateGradients
from lrhb._methods.bopt.options import BOPTOptions
from lrhb._methods.cubic.gauss_newton import GaussNewton
from lrhb._methods.cubic.nonlinear import NonlinearRegularisation, TunedNonlinear
from lrhb._methods.cubic.options import CubicOptions, GaussNewtonOptions
from lrhb._methods.cubic.regularisation import BoxRegularisation, Regularisation, TunedRegularisation
from lrhb._methods.family import Algorithm, Family
from lrhb._methods.gss.direct_search import DirectSearch, TunedDirectSearch
from lrhb._methods.gss.options import GSSOptions
from lrhb._methods.linear_until_curved import LinearUntilCurved
from lrhb._methods.lrhb.options import LRHBOptions
from lrhb._methods.lrhb.preconditioned import Preconditioned
from lrhb._methods.lrhb.reduced_hessian import PaperReducedHessian, TunedReducedHessian
from lrhb._methods.pdproj.interior import CrossoverInterior, Interior
from lrhb._methods.pdproj.options import PDProjOptions
from lrhb._methods.sqp.feasible import FeasibleSQP, LimitedFeasibleSQP
from lrhb._methods.sqp.options import SQPOptions
from lrhb._methods.sqp.trust_region import TrustRegionSQP
from lrhb._parts.constraints.linear import MAX_VARIABLES, MOST_FOR_DENSE_BFGS
from lrhb._parts.sets.feasible_set import BoxSet
from lrhb._parts.sets.linear import FewRowsSet, LinearSet
from lrhb._parts.sets.nonlinear import NonlinearSet
from lrhb._parts.sets.simulated import SimulatedSet

# fmt: off
LRHB = Family("LRHB", LRHBOptions, takes_comm=True, algorithms=(
    Algorithm("default", BoxSet, TunedReducedHessian, preconditioned=False),
    Algorithm("default", BoxSet, Preconditioned, preconditioned=True),
    Algorithm("paper", BoxSet, PaperReducedHessian, preconditioned=False),
))
BOPT = Family("BOPT", BOPTOptions, takes_comm=True, algorithms=(
    Algorithm("default", BoxSet, TunedConjugateGradients),
    Algorithm("paper", BoxSet, ConjugateGradients),
))
PDPROJ = Family("PDProj", PDProjOptions, algorithms=(
    Algorithm("default", BoxSet, CrossoverInterior),
    Algorithm("paper", BoxSet, Interior),
))
CUBIC = Family("Cubic", CubicOptions, algorithms=(
    Algorithm("default", BoxSet, TunedRegularisation),
    Algorithm("default", FewRowsSet, LimitedFeasibleSQP, above=MAX_VARIABLES),
    Algorithm("default", FewRowsSet, LimitedFeasibleSQP, only_without_hessian=True, above=MOST_FOR_DENSE_BFGS),
    Algorithm("default", LinearSet, FeasibleSQP, only_without_hessian=True),
    Algorithm("default", LinearSet, TunedRegularisation),
    Algorithm("default", NonlinearSet, LinearUntilCurved, only_without_hessian=True),
    Algorithm("default", NonlinearSet, TunedNonlinear),
    Algorithm("paper", BoxSet, BoxRegularisation),
    Algorithm("paper", LinearSet, Regularisation),
    Algorithm("paper", NonlinearSet, NonlinearRegularisation),
))
LEAST_SQUARES = Family("Cubic", GaussNewtonOptions, algorithms=(
    Algorithm("default", BoxSet, GaussNewton),
))
GSS = Family("GSS", GSSOptions, uses_gradient=False, algorithms=(
    Algorithm("default", BoxSet, TunedDirectSearch),
    Algorithm("default", LinearSet, TunedDirectSearch),
    Algorithm("paper", BoxSet, DirectSearch),
    Algorithm("paper", LinearSet, DirectSearch),
))
SQP = Family("SQP", SQPOptions, takes_comm=True, algorithms=(
    Algorithm("default", SimulatedSet, TrustRegionSQP),
))
# fmt: on
