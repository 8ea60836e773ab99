"""Random standard-form LPs whose answer is known, because it is planted."""

from __future__ import annotations

import dataclasses
import functools
import math
import operator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxipm._src import lapack
from jaxipm._src.core.matrix import dot
from jaxipm._src.problem import LP, pick
from jaxipm._src.solution import Status

KINDS = ("optimal", "infeasible", "unbounded")

# Planted positive entries lie in [_SMALLEST_POSITIVE, 1), well apart from the zeros.
_SMALLEST_POSITIVE = 0.1
# Members are made a chunk at a time, so that temporaries do not grow with the batch.
_CHUNK_ENTRIES = 2**15
_LARGEST_CHUNK = 64


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Optimum:
    """The planted answer of a generated LP, in the conventions of `Solution`.

    Attributes:
        x: An optimal point, or a ray if the LP is unbounded, or zero if it is infeasible.
        y_eq: Optimal duals, or with `z` a Farkas certificate, or zero if the LP is unbounded.
        z: The reduced costs that go with `y_eq`.
        objective: The optimal value, or `inf` if infeasible and `-inf` if unbounded.
        status: The `Status` that a solver should report.
    """

    x: Array
    y_eq: Array
    z: Array
    objective: Array
    status: Array

    def __getitem__(self, index: Any) -> Optimum:
        """Picks members of a batch."""
        if self.objective.ndim == 0:
            raise TypeError("This optimum is not a batch, so it cannot be indexed.")
        return jax.tree.map(lambda leaf: pick(leaf, index), self)


@dataclasses.dataclass(frozen=True)
class Family:
    """The size and kind of the LPs to draw. `random_lp` describes the fields."""

    m: int
    n: int
    kind: str = "optimal"
    degeneracy: float = 0.0
    dual_degeneracy: float = 0.0
    condition: float | None = None

    def __post_init__(self) -> None:
        if self.m < 1 or self.n < 2 * self.m:
            raise ValueError(
                f"Cannot generate a {self.m}x{self.n} LP: the construction needs m >= 1 rows "
                f"and n >= 2m columns, such as {max(self.m, 1)}x{2 * max(self.m, 1)}."
            )
        if self.kind not in KINDS:
            raise ValueError(f"Unknown kind {self.kind!r}; choose from {', '.join(KINDS)}.")
        for name in ("degeneracy", "dual_degeneracy"):
            share = getattr(self, name)
            if not 0 <= share <= 1:
                raise ValueError(f"{name} is a share between 0 and 1, but got {share}.")
            if share and self.kind != "optimal":
                raise ValueError(f"{name} describes an optimum, and an {self.kind} LP has none.")
        if self.condition is not None:
            self._check_condition(self.condition)

    def _check_condition(self, condition: float) -> None:
        # Past this, rounding the data could change which basis is optimal.
        dtype = jnp.result_type(float)
        largest = 10.0 ** (jnp.finfo(dtype).precision - 2)
        if not 1 <= condition <= largest:
            raise ValueError(
                f"condition must lie between 1 and {largest:g} in {dtype}, but got {condition:g}."
            )
        if self.m == 1 and condition != 1:
            raise ValueError("A basis of one row has condition 1; use m >= 2 or drop condition.")


def random_lp(
    key: Array,
    m: int,
    n: int,
    batch: int | None = None,
    *,
    kind: str = "optimal",
    degeneracy: float = 0.0,
    dual_degeneracy: float = 0.0,
    condition: float | None = None,
) -> tuple[LP, Optimum]:
    """Generates dense LPs, minimise `c·x` subject to `A_eq x = b_eq` and `x ≥ 0`, with answers.

    By default this is Algorithm 5.1.1 of Hughes' thesis on the stable method: the optimum is
    unique and strictly complementary, and its basis has a condition number near `log(m)`. The
    positive entries of `x` and `z` lie between 0.1 and 1.

    A member depends on the key and its position, not on the length of the batch. Arrays are
    float64 with `jax_enable_x64` on, and the same problems to float32 accuracy with it off.
    Under `jit`, every argument but `key` is static.

    Args:
        key: One key, from `jax.random.key` or `jax.random.PRNGKey`.
        m: The number of equalities, at least 1.
        n: The number of variables, at least `2 * m`.
        batch: The number of LPs, or `None` for one LP with no batch axis.
        kind: `"optimal"`, `"infeasible"` or `"unbounded"`.
        degeneracy: The share of the `m` basic variables that are zero at the optimum, rounded
            up. `x` stays unique, and the duals do not.
        dual_degeneracy: The share of the `n - m` other variables whose reduced cost is zero,
            rounded up. `x` is then one optimum of many.
        condition: The 2-norm condition number of the planted basis. The rows are mixed to reach
            it, so scaling cannot undo it. Rounding the data moves the true `x` by about
            `condition` times the machine precision.

    Returns:
        The LP and its answer, which has `x`, `y_eq`, `z`, `objective` and `status`, and holds a
        certificate or a ray where a `Solution` would. In a batch every array has the batch axis,
        so `jax.vmap(solve)(lp)` works.

    Raises:
        ValueError: For a size or an option that the construction cannot meet.

    Example:
        >>> import jax, jaxipm
        >>> lps, optimum = jaxipm.random_lp(jax.random.key(0), 10, 20, batch=100)
        >>> lps.A_eq.shape, optimum.x.shape
        ((100, 10, 20), (100, 20))
    """
    family = Family(_size("m", m), _size("n", n), kind, degeneracy, dual_degeneracy, condition)
    key = _one_key(key)
    if batch is None:
        return _draw_one(key, family)
    return draw_batch(key, family, 0, _size("batch", batch))


def _size(name: str, value: Any) -> int:
    try:
        size = operator.index(value)
    except TypeError:
        raise ValueError(f"{name} must be an integer (static under jit), not {value!r}.") from None
    if size < 0 or isinstance(value, bool):
        raise ValueError(f"{name} must be a count, but got {value}.")
    return size


def _one_key(key: Any) -> Array:
    dtype = getattr(key, "dtype", None)
    if dtype is not None and jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key):
        typed = key
    elif dtype == np.uint32 and key.ndim > 0:
        typed = jax.random.wrap_key_data(key)
    else:
        raise ValueError(f"key must be a JAX key, such as jax.random.key(0), but got {key!r}.")
    if typed.ndim:
        raise ValueError(f"key must be one key, not {typed.shape} of them; pass batch= for many.")
    return typed


@functools.partial(jax.jit, static_argnames=("family", "count"))
def draw_batch(key: Array, family: Family, first: int, count: int) -> tuple[LP, Optimum]:
    """Draws `count` members, from number `first` on, of the endless batch that `key` defines."""
    # The chunk does not depend on `count`, so neither does the rounding of a member.
    chunk = max(1, min(_LARGEST_CHUNK, _CHUNK_ENTRIES // (family.m * family.n)))
    length = max(count, chunk)

    @jax.jit
    def draw_chunk(start: Array) -> Any:
        numbers = first + start + jnp.arange(chunk)
        return jax.vmap(lambda i: _draw(jax.random.fold_in(key, i), family))(numbers)

    def fill(step: Array, members: Any) -> Any:
        # The last chunk overlaps the one before it, which saves a padded copy of the batch.
        start = jnp.minimum(step * chunk, length - chunk)
        put = functools.partial(lax.dynamic_update_slice_in_dim, start_index=start, axis=0)
        return jax.tree.map(put, members, draw_chunk(start))

    shapes = jax.eval_shape(draw_chunk, 0)
    empty = jax.tree.map(lambda leaf: jnp.zeros((length, *leaf.shape[1:]), leaf.dtype), shapes)
    members = lax.fori_loop(0, -(-count // chunk), fill, empty)
    (c, A, b), optimum = jax.tree.map(lambda leaf: leaf[:count], members)
    lower, offset = jnp.zeros((count, 1), c.dtype), jnp.zeros(count, c.dtype)
    return LP(c, A_eq=A, b_eq=b, lower=lower, offset=offset), optimum


@functools.partial(jax.jit, static_argnames="family")
def _draw_one(key: Array, family: Family) -> tuple[LP, Optimum]:
    (c, A, b), optimum = _draw(key, family)
    return LP(c, A_eq=A, b_eq=b), optimum


def _draw(key: Array, family: Family) -> tuple[tuple[Array, Array, Array], Optimum]:
    """Draws `(c, A, b)` and the answer. Line numbers are those of Hughes' Algorithm 5.1.1."""
    m, n = family.m, family.n
    # Two large draws compile several times faster than a dozen small ones. They are float32, so
    # that a key gives the same problem with x64 on and off.
    normal_key, uniform_key = jax.random.split(key)
    dtype = jnp.result_type(float)
    normal = jax.random.normal(normal_key, (2 * m + n, m), jnp.float32).astype(dtype)
    uniform = jax.random.uniform(uniform_key, (7, n), jnp.float32).astype(dtype)
    positive, witness = _SMALLEST_POSITIVE + (1 - _SMALLEST_POSITIVE) * uniform[:2]

    # Lines 10 to 13: the first m columns of a random order are the basis.
    order = jnp.argsort(uniform[2])
    place = jnp.argsort(order)
    x = jnp.where(place < m - _share_of(m, family.degeneracy), positive, 0)
    z = jnp.where(place >= m + _share_of(n - m, family.dual_degeneracy), positive, 0)
    y = math.sqrt(3) * (2 * uniform[3, :m] - 1)  # Of unit variance.

    rotations = jax.vmap(_orthonormal)(normal[: 3 * m].reshape(3, m, m))
    A = _hughes_matrix(rotations, _orthonormal(normal[3 * m :]), uniform[4:, :m], place < m)
    if family.condition is not None:
        singular_values = jnp.geomspace(1, 1 / family.condition, m, dtype=dtype)
        basis = dot(rotations[0] * singular_values[None, :], rotations[1].T)
        A = dot(basis, lapack.solve(A[:, order[:m]], A))

    if family.kind == "infeasible":
        return _plant_certificate(A, x, y, z, witness)
    if family.kind == "unbounded":
        return _plant_ray(A, x, y, z, witness)
    c, b = dot(y, A) + z, dot(A, x)  # Lines 19 and 20; the thesis misprints b as Aᵀx.
    return (c, A, b), _answer(x, y, z, dot(c, x), Status.OPTIMAL)


def _share_of(total: int, share: float) -> int:
    return math.ceil(round(share * total, 9))  # 0.07 * 100 is a little over 7.


def _orthonormal(normal: Array) -> Array:
    """Uniformly distributed orthonormal columns, from normal entries of the same shape."""
    Q, R = lapack.qr(normal)
    return jnp.where(jnp.diagonal(R, axis1=-2, axis2=-1)[..., None, :] < 0, -Q, Q)


def _hughes_matrix(rotations: Array, V_E: Array, spectra: Array, basic: Array) -> Array:
    """Builds `A = [B E]` such that `B` and the `basic` columns are both well conditioned."""
    U_B, V_B, U_E = rotations
    m = len(U_B)
    # Equations (5.1.1) and (5.1.2) stretch each spectrum to [1, log m].
    spectra = spectra - spectra.min(axis=1, keepdims=True)
    spread = spectra.max(axis=1, keepdims=True)
    spectra = 1 + max(math.log(m) - 1, 0) * spectra / jnp.where(spread > 0, spread, 1)
    B = dot(U_B * spectra[0:1], V_B.T)
    E = dot(U_E * spectra[1:2], V_E.T)

    # Lines 14 to 16. With B's `a` basic columns first, the last m - a columns of Q complete
    # them to a basis, and no shape depends on `a`.
    Q, _ = lapack.qr(B[:, jnp.argsort(~basic[:m], stable=True)])
    # Line 17, mended: columns a + 1 to m of Γ go to the basic positions of E.
    column = jnp.maximum(jnp.cumsum(basic)[m:] - 1, 0)
    return jnp.hstack([B, jnp.where(basic[None, m:], (Q * spectra[2:3])[:, column], E)])


def _plant_certificate(
    A: Array, x: Array, y: Array, z: Array, witness: Array
) -> tuple[tuple[Array, Array, Array], Optimum]:
    """Changes `A` by rank one so that `Aᵀu = -w < 0` and `b·u = 1`. The dual stays feasible."""
    u = jnp.where(y < 0, y - 1, y + 1)  # Never zero.
    u, w = u / jnp.linalg.norm(u), witness / jnp.linalg.norm(witness)
    A = A - jnp.outer(u, dot(u, A) + w)
    c, b = dot(y, A) + z, dot(A, x) + (1 + dot(w, x)) * u
    largest = jnp.maximum(jnp.abs(u).max(), w.max())
    return (c, A, b), _answer(0 * x, u / largest, w / largest, jnp.inf, Status.INFEASIBLE)


def _plant_ray(
    A: Array, x: Array, y: Array, z: Array, witness: Array
) -> tuple[tuple[Array, Array, Array], Optimum]:
    """Changes `A` by rank one so that `A d = 0` and `c·d = -1` for a `d > 0`. `x` is feasible."""
    d = witness / jnp.linalg.norm(witness)
    A = A - jnp.outer(dot(A, d), d)
    c, b = dot(y, A) + z - (1 + dot(z, d)) * d, dot(A, x)
    return (c, A, b), _answer(d / d.max(), 0 * y, 0 * z, -jnp.inf, Status.UNBOUNDED)


def _answer(x: Array, y: Array, z: Array, objective: Array | float, status: Status) -> Optimum:
    return Optimum(x, y, z, jnp.asarray(objective, x.dtype), jnp.asarray(int(status), jnp.int32))
