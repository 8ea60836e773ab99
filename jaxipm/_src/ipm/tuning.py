"""The sizes at which the JAX engine changes its way. None of them changes what it may claim."""

# An order is the shorter side of the matrix.

# From this order on, a factorisation costs enough products for first-order steps to pay.
FIRST_ORDER_FROM = 16
# From this order on, a float32 factorisation costs enough solves for correctors to pay.
CORRECTORS_FROM = 300
# A single problem with fewer entries is solved in less time than one more attempt takes to compile.
UNCHECKED_FROM = 10_000
# Up to this many rows and columns, the last resort confirms an optimum that rests on a violation.
CONFIRMED_UP_TO = 150
# Beyond this many, one LU of the augmented system costs more than a whole run without it.
AUGMENTED_UP_TO = 4000
# With fewer multiplications in a Gram matrix, its zeros are not worth a compilation of their own.
SPARSE_FROM = 2e8
# A scattered product costs about as much as this many in a dense product of matrices.
SCATTER_COST = 100
