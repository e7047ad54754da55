"""Problems on a graded mesh of an interval, with the matrix that suits them."""

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, splu

from support.problems import Problem


def inverse_problem(n, limit=np.inf):
    """Fit a field to six averages, with an H1 prior. Returns the problem and the prior's matrix."""
    nodes = np.linspace(0, 1, n) ** 2
    widths = np.diff(nodes)
    mass = (np.r_[widths, 0] + np.r_[0, widths]) / 2
    links = scipy.sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n))
    prior = (links.T @ scipy.sparse.diags_array(1 / widths) @ links + scipy.sparse.diags_array(mass)).tocsr()
    sensors = 300 * mass * np.exp(-(((nodes - np.linspace(0.1, 0.9, 6)[:, None]) / 0.08) ** 2))
    data = sensors @ np.exp(np.sin(7 * nodes))

    def f(x):
        return (np.sum((sensors @ np.exp(x) - data) ** 2) + x @ prior @ x) / 2

    def g(x):
        return (sensors @ np.exp(x) - data) @ sensors * np.exp(x) + prior @ x

    def h(x):
        jacobian = sensors * np.exp(x)
        return jacobian.T @ jacobian + np.diag(g(x) - prior @ x) + prior.toarray()

    return Problem(f, g, h, np.zeros(n), np.full(n, -limit), np.full(n, limit)), prior


def as_function(matrix):
    def solve(v, free):
        z = np.zeros(v.size)
        z[free] = splu(scipy.sparse.csc_array(matrix)[free][:, free]).solve(v[free])
        return z

    return solve


def as_operator(matrix):
    return LinearOperator(matrix.shape, splu(scipy.sparse.csc_array(matrix)).solve)


FORMS = {"sparse": lambda b: b, "dense": lambda b: b.toarray(), "function": as_function, "operator": as_operator}
