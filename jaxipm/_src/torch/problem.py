"""An LP whose arrays may be tensors."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch

from jaxipm._src import problem
from jaxipm._src.sparse import SparseMatrix, leaf_of, with_leaf


class LP:
    """A `jaxipm.LP` whose arrays may be tensors, with the same arguments and attributes.

    Tensors of floats are kept, so gradients reach them. A sparse tensor of rank 2 becomes a
    `SparseMatrix` of its values. `replace`, `lp[i]` and iteration work as they do there.
    """

    _given: dict[str, Any]  # checked, with arrays for numbers and lists

    def __init__(self, c: Any, *, maximize: bool = False, **fields: Any) -> None:
        given = {name: _prepared(name, value) for name, value in {"c": c, **fields}.items()}
        # A training loop makes an LP in each step, so shapes are checked only once.
        if type(maximize) is bool and all(map(_is_plain, given.values())):
            _check_shapes(tuple((name, getattr(x, "shape", None)) for name, x in given.items()))
            given["maximize"] = maximize
        else:
            checked = _normalised(given | {"maximize": maximize})
            given = {name: getattr(checked, name) for name in (*given, "maximize")}
        self.__dict__["_given"] = given

    def __getattr__(self, name: str) -> Any:
        if name not in (*problem.RANKS, "maximize"):
            raise AttributeError(f"an LP has no attribute {name!r}")
        return getattr(_normalised(self._given), name)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"an LP is immutable: use lp.replace({name}=...)")

    def replace(self, **fields: Any) -> LP:
        return LP(**self._given | fields)

    def __getitem__(self, index: Any) -> LP:
        return LP(**vars(_normalised(self._given)[index]))

    def __iter__(self) -> Iterator[LP]:
        return (LP(**vars(member)) for member in _normalised(self._given))

    def __repr__(self) -> str:
        return repr(_normalised(self._given))


def arguments_of(lp: Any) -> dict[str, Any]:
    """The arguments that make a `jaxipm.LP` of it, once its tensors are JAX's arrays."""
    if isinstance(lp, LP):
        return lp._given
    if isinstance(lp, problem.LP):
        return vars(lp)
    raise TypeError(f"expected a jaxipm.torch.LP, not {type(lp).__name__}")


def _prepared(name: str, value: Any) -> Any:
    """The value with no tensors but dense ones of floats."""
    if type(value) in (int, float):
        return np.array(value, float)
    if not isinstance(value, torch.Tensor):
        return value
    if value.layout is torch.strided:
        return value if value.is_floating_point() else value.numpy(force=True)
    if not name.startswith("A_") or (value.ndim, value.dense_dim()) != (2, 0):
        raise ValueError(
            f"{name} is a sparse tensor of shape {tuple(value.shape)}; only a matrix of rank 2 may "
            "be sparse, so pass its .to_dense()"
        )
    entries = value.to_sparse_coo().coalesce()
    values, (rows, columns) = _prepared(name, entries.values()), entries.indices().cpu().numpy()
    matrix = SparseMatrix(_outline(values), rows, columns, tuple(value.shape))
    return with_leaf(matrix, values) if torch.is_tensor(values) else matrix


def _is_plain(value: Any) -> bool:
    """Whether only its shape can be at fault."""
    if type(value) is np.ndarray:
        return value.dtype.char in "fd"
    return value is None or isinstance(value, torch.Tensor)


@functools.lru_cache(maxsize=256)
def _check_shapes(shapes: tuple[tuple[str, Any], ...]) -> None:
    _normalised({name: None if shape is None else _zeros(shape) for name, shape in shapes})


def _normalised(given: dict[str, Any]) -> problem.LP:
    """The `jaxipm.LP` of these arguments, with the tensors among its leaves."""
    outlines = {name: _outline(value) for name, value in given.items()}
    checked = problem.LP(**outlines)
    fields = vars(checked) | {
        name: _shaped(value, getattr(checked, name))
        for name, value in given.items()
        if value is not outlines[name]
    }
    return problem.LP.tree_unflatten(checked.maximize, [fields[name] for name in problem.RANKS])


def _outline(value: Any) -> Any:
    """What `jaxipm.LP` needs to check a tensor: its shape. Other values are returned themselves."""
    leaf = leaf_of(value)
    return with_leaf(value, _zeros(leaf.shape)) if torch.is_tensor(leaf) else value


def _zeros(shape: tuple[int, ...]) -> Any:
    return np.broadcast_to(0.0, shape)


def _shaped(value: Any, outline: Any) -> Any:
    """The tensor, broadcast as `jaxipm.LP` has broadcast its outline."""
    if isinstance(value, SparseMatrix) or value.shape == outline.shape:
        return value
    return value.expand(outline.shape) if value.numel() else value.reshape(outline.shape)
