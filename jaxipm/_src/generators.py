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

from jaxipm._src import draws, lapack
from jaxipm._src.ipm.matrix import dot
from jaxipm._src.problem import LP, pick
from jaxipm._src.solution import Status

KINDS = ("optimal", "infeasible", "unbounded")

# Planted positive entries lie in [_SMALLEST_POSITIVE, 1), well apart from the zeros.
_SMALLEST_POSITIVE = 0.1
# Members are made a chunk at a time, so that temporaries do not grow with the batch.
# Under XLA on a CPU they should fit the cache. NumPy must also spread the cost of its calls, and an
# accelerator needs thousands of members to be busy.
_TRACED_CHUNK_ENTRIES, _LARGEST_TRACED_CHUNK = 2**15, 64
_HOST_CHUNK_ENTRIES = 2**17
_ACCELERATOR_CHUNK_ENTRIES = 2**24
_ALIGNMENT = 64  # bytes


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


Members = tuple[tuple[Any, Any, Any], Optimum]  # (c, A, b) and the answers, with a batch axis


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

    @property
    def entries(self) -> tuple[int, int]:
        """How many normal and how many uniform numbers a member takes."""
        return (2 * self.m + self.n) * self.m, 7 * self.n

    def members_in(self, entries: int) -> int:
        """How many matrices hold so many entries, but at least one."""
        return max(1, entries // (self.m * self.n))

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


def draw_batch(key: Array, family: Family, first: int, count: int) -> tuple[LP, Optimum]:
    """Draws `count` members, from number `first` on, of the endless batch that `key` defines."""
    words = draws.host_key(key)
    if words is not None and count:
        keys = draws.fold_in(words, first + np.arange(count))
        (c, A, b), optimum = _draw_on_host(keys, family)
        return _placed((_batch(c, A, b), optimum), key)
    if jax.default_backend() == "cpu":
        # The chunk does not depend on `count`, so neither does the rounding of a member.
        chunk = min(_LARGEST_TRACED_CHUNK, family.members_in(_TRACED_CHUNK_ENTRIES))
    else:
        chunks = max(1, -(-count // family.members_in(_ACCELERATOR_CHUNK_ENTRIES)))
        chunk = max(1, -(-count // chunks))
    return _draw_traced(key, family, first, count, chunk)


def _draw_one(key: Array, family: Family) -> tuple[LP, Optimum]:
    words = draws.host_key(key)
    if words is None:
        return _draw_one_traced(key, family)
    (c, A, b), optimum = jax.tree.map(lambda leaf: leaf[0], _draw_on_host(words[None], family))
    return _placed((LP(c, A_eq=A, b_eq=b), optimum), key)


def _placed(arrays: Any, key: Array) -> Any:
    """JAX arrays, on the device where `jit` would have left them."""
    committed = jax.random.key_data(key).committed
    return jax.device_put(arrays, next(iter(key.devices())) if committed else None)


def _batch(c: Any, A: Any, b: Any) -> LP:
    xp = c.__array_namespace__()
    lower, offset = xp.zeros((len(c), 1), c.dtype), xp.zeros(len(c), c.dtype)
    return LP(c, A_eq=A, b_eq=b, lower=lower, offset=offset)


def _draw_on_host(keys: np.ndarray, family: Family) -> Members:
    """A member for each key, made in NumPy and float64, so that no shape needs compiling."""
    chunk, members = family.members_in(_HOST_CHUNK_ENTRIES), None
    for start in range(0, len(keys), chunk):
        normal, uniform = draws.host_entries(keys[start : start + chunk], *family.entries)
        part = _plant(normal.astype(float), uniform.astype(float), family)
        members = members or jax.tree.map(functools.partial(_room_for, len(keys)), part)
        for whole, leaf in zip(jax.tree.leaves(members), jax.tree.leaves(part), strict=True):
            whole[start : start + chunk] = leaf
    assert members is not None
    return members


def _room_for(count: int, leaf: np.ndarray) -> np.ndarray:
    """Room for `count` such members, aligned so that JAX takes it over without a copy."""
    dtype = jax.dtypes.canonicalize_dtype(leaf.dtype)
    memory = np.empty(count * leaf[0].size * dtype.itemsize + _ALIGNMENT, np.uint8)
    return np.ndarray((count, *leaf.shape[1:]), dtype, memory, -memory.ctypes.data % _ALIGNMENT)


@functools.partial(jax.jit, static_argnames=("family", "count", "chunk"))
def _draw_traced(
    key: Array, family: Family, first: int, count: int, chunk: int
) -> tuple[LP, Optimum]:
    length = max(count, chunk)

    @jax.jit
    def draw_chunk(start: Array) -> Members:
        numbers = first + start + jnp.arange(chunk)
        return _draw(jax.vmap(jax.random.fold_in, (None, 0))(key, numbers), family)

    def fill(step: Array, members: Members) -> Members:
        # The last chunk overlaps the one before it, which saves a padded copy of the batch.
        start = jnp.minimum(step * chunk, length - chunk)
        put = functools.partial(lax.dynamic_update_slice_in_dim, start_index=start, axis=0)
        return jax.tree.map(put, members, draw_chunk(start))

    shapes = jax.eval_shape(draw_chunk, 0)
    empty = jax.tree.map(lambda leaf: jnp.zeros((length, *leaf.shape[1:]), leaf.dtype), shapes)
    members = lax.fori_loop(0, -(-count // chunk), fill, empty)
    (c, A, b), optimum = jax.tree.map(lambda leaf: leaf[:count], members)
    return _batch(c, A, b), optimum


@functools.partial(jax.jit, static_argnames="family")
def _draw_one_traced(key: Array, family: Family) -> tuple[LP, Optimum]:
    (c, A, b), optimum = jax.tree.map(lambda leaf: leaf[0], _draw(key[None], family))
    return LP(c, A_eq=A, b_eq=b), optimum


def _draw(keys: Array, family: Family) -> Members:
    normal, uniform = jax.vmap(lambda key: draws.entries(key, *family.entries))(keys)
    return _plant(normal.astype(float), uniform.astype(float), family)


def _plant(normal: Any, uniform: Any, family: Family) -> Members:
    """`(c, A, b)` and the answer for each row of random numbers, in NumPy or in JAX.

    Line numbers are those of Hughes' Algorithm 5.1.1.
    """
    xp, m, n = normal.__array_namespace__(), family.m, family.n
    normal, uniform = normal.reshape(-1, 2 * m + n, m), uniform.reshape(-1, 7, n)
    positive, witness = (
        _SMALLEST_POSITIVE + (1 - _SMALLEST_POSITIVE) * uniform[:, k] for k in (0, 1)
    )

    # Lines 10 to 13: the first m columns of a random order are the basis.
    order = xp.argsort(uniform[:, 2], stable=True)
    place = xp.argsort(order)
    x = xp.where(place < m - _share_of(m, family.degeneracy), positive, 0)
    z = xp.where(place >= m + _share_of(n - m, family.dual_degeneracy), positive, 0)
    y = math.sqrt(3) * (2 * uniform[:, 3, :m] - 1)  # Of unit variance.

    rotations = draws.orthonormal(normal[:, : 3 * m].reshape(-1, m, m)).reshape(-1, 3, m, m)
    V_E = draws.orthonormal(normal[:, 3 * m :])
    A = _hughes_matrix(rotations, V_E, uniform[:, 4:, :m], place < m)
    if family.condition is not None:
        singular_values = np.geomspace(1, 1 / family.condition, m, dtype=A.dtype)
        basis = dot(rotations[:, 0] * singular_values[None, None], rotations[:, 1].mT)
        solve: Any = np.linalg.solve if xp is np else jax.vmap(lapack.solve)
        A = dot(basis, solve(_columns(A, order[:, :m]), A))

    if family.kind == "infeasible":
        return _plant_certificate(A, x, y, z, witness)
    if family.kind == "unbounded":
        return _plant_ray(A, x, y, z, witness)
    c, b = _times(A.mT, y) + z, _times(A, x)  # Lines 19 and 20; the thesis misprints b as Aᵀx.
    return (c, A, b), _answer(x, y, z, _inner(c, x)[:, 0], Status.OPTIMAL)


def _share_of(total: int, share: float) -> int:
    return math.ceil(round(share * total, 9))  # 0.07 * 100 is a little over 7.


def _times(A: Any, x: Any) -> Any:
    return dot(A, x[:, :, None])[:, :, 0]


def _inner(u: Any, v: Any) -> Any:
    return (u * v).sum(axis=1, keepdims=True)


def _unit(v: Any) -> Any:
    return v / _inner(v, v) ** 0.5


def _columns(A: Any, which: Any) -> Any:
    return A.mT[np.arange(len(A))[:, None], which].mT


def _hughes_matrix(rotations: Any, V_E: Any, spectra: Any, basic: Any) -> Any:
    """Builds `A = [B E]` such that `B` and the `basic` columns are both well conditioned."""
    xp, m = V_E.__array_namespace__(), V_E.shape[-1]
    U_B, V_B, U_E = (rotations[:, k] for k in range(3))
    # Equations (5.1.1) and (5.1.2) stretch each spectrum to [1, log m].
    spectra = spectra - spectra.min(axis=2, keepdims=True)
    spread = spectra.max(axis=2, keepdims=True)
    spectra = 1 + max(math.log(m) - 1, 0) * spectra / xp.where(spread > 0, spread, 1)
    # As transposes, since NumPy moves whole rows much faster than columns.
    B = dot(V_B, (U_B * spectra[:, 0:1]).mT).mT
    E = dot(V_E, (U_E * spectra[:, 1:2]).mT).mT

    # Lines 14 to 16. With B's `a` basic columns first, the last m - a columns of Q complete
    # them to a basis, and no shape depends on `a`. Their signs are those of Householder's QR.
    qr = np.linalg.qr if xp is np else jax.vmap(lapack.qr)
    Q, _ = qr(_columns(B, xp.argsort(~basic[:, :m], stable=True)))
    # Line 17, mended: columns a + 1 to m of Γ go to the basic positions of E.
    column = xp.maximum(xp.cumsum(basic, axis=1)[:, m:] - 1, 0)
    E = xp.where(basic[:, None, m:], _columns(Q * spectra[:, 2:3], column), E)
    return xp.concatenate([B, E], axis=2)


def _plant_certificate(A: Any, x: Any, y: Any, z: Any, witness: Any) -> Members:
    """Changes `A` by rank one so that `Aᵀu = -w < 0` and `b·u = 1`. The dual stays feasible."""
    xp = A.__array_namespace__()
    u, w = _unit(xp.where(y < 0, y - 1, y + 1)), _unit(witness)  # u is never zero.
    A = A - u[:, :, None] * (_times(A.mT, u) + w)[:, None]
    c, b = _times(A.mT, y) + z, _times(A, x) + (1 + _inner(w, x)) * u
    largest = xp.maximum(abs(u).max(axis=1), w.max(axis=1))[:, None]
    return (c, A, b), _answer(0 * x, u / largest, w / largest, math.inf, Status.INFEASIBLE)


def _plant_ray(A: Any, x: Any, y: Any, z: Any, witness: Any) -> Members:
    """Changes `A` by rank one so that `A d = 0` and `c·d = -1` for a `d > 0`. `x` is feasible."""
    d = _unit(witness)
    A = A - _times(A, d)[:, :, None] * d[:, None]
    c, b = _times(A.mT, y) + z - (1 + _inner(z, d)) * d, _times(A, x)
    ray = d / d.max(axis=1, keepdims=True)
    return (c, A, b), _answer(ray, 0 * y, 0 * z, -math.inf, Status.UNBOUNDED)


def _answer(x: Any, y: Any, z: Any, objective: Any, status: Status) -> Optimum:
    xp, count = x.__array_namespace__(), len(x)
    return Optimum(
        x, y, z, xp.full(count, objective, x.dtype), xp.full(count, int(status), np.int32)
    )
