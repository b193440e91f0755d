"""The command line. Commands import the rest of the package only when they run."""

import os

# The matrices here are small, and BLAS's spinning threads make SDTE's search several times slower.
# This must come before numpy is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
