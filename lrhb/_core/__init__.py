"""The parts that the methods share. The compiled ones are built from cython_src."""
