import os

# The tests run side by side, and threaded BLAS collapses when its cores are contended.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
