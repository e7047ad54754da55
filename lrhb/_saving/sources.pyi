DIGEST: str  # of the sources; the build writes this module, with cython_src/digest.py
