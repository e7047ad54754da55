"""The Python end of the library for C and Fortran programs, whose own end is in cython_src/link."""
