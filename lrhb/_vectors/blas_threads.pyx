"""Holding OpenBLAS to one thread while a solver works on matrices.

Its threads make small work many times slower on a busy machine, and make the bits depend on their number.
OpenBLAS has one count for the whole process, so this is shared by all solvers. Another BLAS is left alone.

It is compiled so that neither Ctrl-C nor another thread can come between a change of the count and its record.
threadpoolctl would not do: it is Python, and its 3.8 lets only the first thread that asks set OpenBLAS's count.
"""

import ctypes
import glob
import os
import sys

import numpy.linalg._umath_linalg
import scipy.linalg.cython_blas

ctypedef int (*Getter)() noexcept
ctypedef void (*Setter)(int) noexcept

cdef struct Library:
    Getter get
    Setter set
    int count  # before the hold

cdef enum:
    MOST_LIBRARIES = 3  # NumPy's, SciPy's and CHOLMOD's

cdef extern from *:
    """
    static _Thread_local int lrhb_own_holds = 0;
    """
    int own_holds "lrhb_own_holds"  # those of this thread

cdef Library[MOST_LIBRARIES] libraries
cdef int found = 0, holders = 0


cdef void lower_count(Library* library) noexcept:
    library.count = library.get()
    if library.count > 1:
        library.set(1)


cdef void hold_blas() noexcept:
    """The first to hold lowers the counts, and the last to release puts them back."""
    global holders, own_holds
    cdef int i
    holders += 1
    own_holds += 1
    for i in range(found if holders == 1 else 0):
        lower_count(&libraries[i])


cdef void release_blas() noexcept:
    global holders, own_holds
    cdef int i
    for i in range(found if holders == 1 else 0):
        if libraries[i].count > 1:
            libraries[i].set(libraries[i].count)
    holders, own_holds = max(holders - 1, 0), max(own_holds - 1, 0)


def with_own_threads(function, *arguments):
    """Call the user's code from inside a solver, without this thread's holds."""
    cdef int _, holds = own_holds
    for _ in range(holds):
        release_blas()
    try:
        return function(*arguments)
    finally:
        for _ in range(holds):
            hold_blas()


cdef class OneThread:
    def __enter__(self):
        hold_blas()

    def __exit__(self, kind, error, traceback):
        release_blas()


def _forget_other_threads():
    while holders:
        release_blas()


cdef size_t address(library, name) except 0:
    return ctypes.cast(getattr(library, name), ctypes.c_void_p).value


def bundled_openblas(module):
    """The files of OpenBLAS that came in the wheel of a module's package."""
    package = sys.modules[module.__name__.partition(".")[0]]
    return glob.glob(os.path.join(glob.escape(package.__path__[0] + ".libs"), "*openblas*"))


def include_blas_of(module):
    """The library that a compiled module links to. It may be one that is known already."""
    # Only Windows does not look for a name in the libraries that a module links to.
    for path in bundled_openblas(module) if sys.platform == "win32" else [module.__file__]:
        include_library(path)


cdef include_library(path):
    global found
    try:
        library = ctypes.PyDLL(path)
    except OSError:
        return
    for name in [f"{prefix}openblas_{{}}_num_threads{suffix}" for prefix in ("scipy_", "") for suffix in ("64_", "")]:
        if hasattr(library, name.format("set")) and found < MOST_LIBRARIES:
            libraries[found].get = <Getter>address(library, name.format("get"))
            libraries[found].set = <Setter>address(library, name.format("set"))
            if holders:
                lower_count(&libraries[found])
            found += 1
            break


include_blas_of(numpy.linalg._umath_linalg)
include_blas_of(scipy.linalg.cython_blas)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)
one_blas_thread = OneThread()
