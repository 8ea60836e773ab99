"""The names that options take. The command reads them without importing JAX."""

METHODS = ("auto", "mehrotra", "primal-dual", "quasicentral", "hughes", "homogeneous")
ENGINES = ("auto", "native", "jax")
LINEAR_SOLVERS = ("auto", "normal", "augmented", "stable", "partitioned", "schur")
STARTS = ("mehrotra", "lustig", "row-sum", "row-norm")
