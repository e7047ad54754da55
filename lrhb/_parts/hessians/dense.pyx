"""Dense symmetric matrices and their vectors, on LAPACK and in plain loops.

For a few variables, a call of NumPy costs more than the work.
"""

cimport numpy as cnp
from cpython.object cimport PyObject
from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from libc.math cimport INFINITY, fabs, fmax, sqrt
from libc.string cimport memmove

from lrhb._vectors.space cimport data

import numpy as np
import scipy.linalg.cython_lapack

cnp.import_array()


cdef extern from "numpy/arrayobject.h":
    object PyArray_Scalar(void* data, cnp.dtype kind, PyObject* base)


ctypedef void (*Factoriser)(const char*, int*, double*, int*, int*) noexcept nogil
ctypedef void (*Substitution)(const char*, int*, int*, double*, int*, double*, int*, int*) noexcept nogil

cdef int GIL_ORDER = 64  # a smaller matrix is done before another thread could take the GIL
cdef int LOOP_ORDER = 32  # a smaller matrix is multiplied before BLAS has been called
cdef double LEAST_SQUARE = 1e-280  # above it, no term that counts has underflowed
cdef cnp.dtype DOUBLE = cnp.PyArray_DescrFromType(cnp.NPY_DOUBLE)


cdef void* routine(str name) except NULL:
    """Found at run time, so that the build needs no SciPy."""
    capsule = scipy.linalg.cython_lapack.__pyx_capi__[name]
    return PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))


cdef Factoriser dpotrf = <Factoriser>routine("dpotrf")
cdef Substitution dpotrs = <Substitution>routine("dpotrs")


cdef class Cholesky:
    """The factors of a positive definite matrix. Calling it solves a system."""

    def __call__(self, b):
        cdef cnp.ndarray x = copy_of(b, cnp.NPY_ARRAY_FARRAY)
        cdef int n = self.factors.shape[0], columns, failure
        if x.ndim == 0 or x.shape[0] != n:
            raise ValueError(f"b has shape {(<object>x).shape}: it must have {n} rows")
        columns = cnp.PyArray_SIZE(x) // n
        dpotrs(b"L", &n, &columns, data(self.factors), &n, data(x), &n, &failure)
        return x


cpdef Cholesky cholesky(cnp.ndarray h, shift):
    """Of the square h + diag(shift), or None if that is not positive definite."""
    cdef cnp.ndarray matrix = copy_of(h, cnp.NPY_ARRAY_CARRAY)
    cdef cnp.ndarray shifts = None if isinstance(shift, float) else as_vector(shift)
    cdef int n = len(matrix), failure = 0
    cdef Py_ssize_t i
    cdef double* entries = data(matrix)
    if not is_square(matrix, n) or (shifts is not None and shifts.ndim and not has_length(shifts, n)):
        raise ValueError(f"h and shift have shapes {(<object>h).shape} and {np.shape(shift)}: they must agree")
    for i in range(n):
        entries[i * (n + 1)] += <double>shift if shifts is None else data(shifts)[i * shifts.ndim]
        if not 0 < entries[i * (n + 1)] < INFINITY:
            return None
    if n >= GIL_ORDER:
        with nogil:
            dpotrf(b"L", &n, entries, &n, &failure)
    elif n > 0:
        dpotrf(b"L", &n, entries, &n, &failure)
    for i in range(n):
        failure |= not entries[i * (n + 1)] > 0  # not every LAPACK reports NaN
    if failure or n == 0:
        return None
    cdef Cholesky found = Cholesky.__new__(Cholesky)
    found.factors = matrix
    return found


cpdef cnp.ndarray symmetric_copy(h, Py_ssize_t n, double asymmetry):
    """The symmetric part of a plain n by n array, if it is finite and differs by that share at most; or else None."""
    if not cnp.PyArray_CheckExact(h):
        return None
    cdef cnp.ndarray given = <cnp.ndarray>h
    if not (is_square(given, n) and (cnp.PyArray_ISCARRAY_RO(given) or cnp.PyArray_ISFARRAY_RO(given))):
        return None
    cdef cnp.ndarray copy = cnp.PyArray_EMPTY(2, given.shape, cnp.NPY_DOUBLE, 0)
    cdef double above, below, largest = 0, gap = 0
    cdef Py_ssize_t i, j
    for i in range(n):
        for j in range(i, n):
            above, below = data(given)[i * n + j], data(given)[j * n + i]
            if not (fabs(above) < INFINITY and fabs(below) < INFINITY):
                return None
            largest, gap = fmax(largest, fabs(above)), fmax(gap, fabs(above - below))
            data(copy)[i * n + j] = data(copy)[j * n + i] = above if above == below else above / 2 + below / 2
    return copy if gap <= asymmetry * largest else None


def two_norm(vector):
    """Free of overflow, and a NumPy scalar, so that dividing by it cannot raise."""
    return scalar(norm(vector))


cdef cnp.ndarray new_vector(Py_ssize_t n):
    cdef cnp.npy_intp length = n
    return cnp.PyArray_EMPTY(1, &length, cnp.NPY_DOUBLE, 0)


cdef inline bint is_ready(given, int kind, int layout) noexcept:
    """Whether it is an array that needs no converting, which NumPy is slow to find out."""
    if not (cnp.PyArray_CheckExact(given) and cnp.PyArray_TYPE(<cnp.ndarray>given) == kind):
        return False
    return cnp.PyArray_ISNOTSWAPPED(<cnp.ndarray>given) and cnp.PyArray_CHKFLAGS(<cnp.ndarray>given, layout)


cdef cnp.ndarray copy_of(given, int layout):
    if not is_ready(given, cnp.NPY_DOUBLE, layout):
        return cnp.PyArray_FROM_OTF(given, cnp.NPY_DOUBLE, layout | cnp.NPY_ARRAY_ENSURECOPY)
    cdef cnp.ndarray array = <cnp.ndarray>given
    cdef cnp.ndarray copy = cnp.PyArray_EMPTY(array.ndim, array.shape, cnp.NPY_DOUBLE, layout == cnp.NPY_ARRAY_FARRAY)
    memmove(data(copy), data(array), cnp.PyArray_NBYTES(array))
    return copy


cdef cnp.ndarray diagonal_of(h):
    """A contiguous copy, from any kind of Hessian."""
    if not is_small(h):
        return copy_of(h.diagonal(), cnp.NPY_ARRAY_CARRAY)
    cdef Py_ssize_t i, n = len(h)
    cdef cnp.ndarray diagonal = new_vector(n)
    for i in range(n):
        data(diagonal)[i] = data(<cnp.ndarray>h)[i * (n + 1)]
    return diagonal


cdef cnp.ndarray as_vector(v):
    """The same array, if it is contiguous already."""
    if is_ready(v, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_IN_ARRAY):
        return <cnp.ndarray>v
    return cnp.PyArray_FROM_OTF(v, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_IN_ARRAY)


cdef cnp.ndarray sized(given, Py_ssize_t n, int kind=cnp.NPY_DOUBLE):
    """Likewise, for a vector that must have n entries."""
    if not is_ready(given, kind, cnp.NPY_ARRAY_IN_ARRAY):
        given = cnp.PyArray_FROM_OTF(given, kind, cnp.NPY_ARRAY_IN_ARRAY)
    if not has_length(<cnp.ndarray>given, n):
        raise ValueError(f"a vector has shape {given.shape}: it must have {n} entries")
    return <cnp.ndarray>given


cdef inline bint has_length(cnp.ndarray v, Py_ssize_t n) noexcept:
    return v.ndim == 1 and v.shape[0] == n


cdef int assign(cnp.ndarray target, v) except -1:
    """target[...] = v, for a contiguous vector."""
    cdef cnp.ndarray source = sized(v, target.shape[0])
    memmove(data(target), data(source), target.shape[0] * sizeof(double))
    return 0


cdef bint are_equal(cnp.ndarray a, cnp.ndarray b) noexcept:
    cdef Py_ssize_t i
    if cnp.PyArray_SIZE(a) != cnp.PyArray_SIZE(b):
        return False
    for i in range(cnp.PyArray_SIZE(a)):
        if data(a)[i] != data(b)[i]:
            return False
    return True


cdef double inner(cnp.ndarray a, cnp.ndarray b) noexcept:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(min(cnp.PyArray_SIZE(a), cnp.PyArray_SIZE(b))):
        total += data(a)[i] * data(b)[i]
    return total


cdef double length_of(cnp.ndarray v) noexcept:
    """Free of overflow and underflow."""
    cdef double square = inner(v, v), largest = 0
    cdef Py_ssize_t i
    if LEAST_SQUARE < square < INFINITY or square != square:
        return sqrt(square)
    for i in range(cnp.PyArray_SIZE(v)):
        largest = fmax(largest, fabs(data(v)[i]))
    square = 0
    for i in range(cnp.PyArray_SIZE(v)):
        square += (data(v)[i] / largest) ** 2
    return largest * sqrt(square) if 0 < largest < INFINITY else largest


cdef cnp.ndarray combination(double a, cnp.ndarray u, double b, cnp.ndarray v):
    """a u + b v, or a u if v is None."""
    cdef cnp.ndarray total = new_vector(cnp.PyArray_SIZE(u))
    cdef Py_ssize_t i
    if v is not None and cnp.PyArray_SIZE(v) != total.shape[0]:
        raise ValueError(f"vectors of {total.shape[0]} and {cnp.PyArray_SIZE(v)} numbers cannot be added")
    for i in range(total.shape[0]):
        data(total)[i] = a * data(u)[i] if v is None else a * data(u)[i] + b * data(v)[i]
    return total


cdef cnp.ndarray times(h, cnp.ndarray v):
    """h v, for any kind of Hessian."""
    cdef Py_ssize_t i, j, n = cnp.PyArray_SIZE(v)
    if not (is_small(h) and is_square(<cnp.ndarray>h, n)):
        return as_vector(h @ v)
    cdef cnp.ndarray matrix = <cnp.ndarray>h, product = new_vector(n)
    cdef double total
    for i in range(n):
        total = 0
        for j in range(n):
            total += data(matrix)[i * n + j] * data(v)[j]
        data(product)[i] = total
    return product


cdef bint is_small(h) noexcept:
    """Whether it is a square array of contiguous rows, for which a loop is quicker than NumPy."""
    if not (is_ready(h, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_IN_ARRAY) and (<cnp.ndarray>h).ndim == 2):
        return False
    return (<cnp.ndarray>h).shape[0] == (<cnp.ndarray>h).shape[1] <= LOOP_ORDER


cdef inline bint is_square(cnp.ndarray h, Py_ssize_t n) noexcept:
    return cnp.PyArray_TYPE(h) == cnp.NPY_DOUBLE and h.ndim == 2 and h.shape[0] == n == h.shape[1]


cdef scalar(double value):
    """One of NumPy's, so that arithmetic on it cannot raise."""
    return PyArray_Scalar(&value, DOUBLE, NULL)
