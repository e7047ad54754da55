"""SciPy's own module, so that ``from lrhb.optimize.elementwise import ...`` works too."""

from scipy.optimize.elementwise import *  # noqa: F403
