"""Weights and delays as matrices, dense or sparse, with a row for each source."""

from typing import TYPE_CHECKING, Union, cast

import numpy as np

from tcnet.errors import TcnetError
from tcnet.network.connectivity import ConnectionRule, Pairs, check_is_plain
from tcnet.network.limits import check_connections
from tcnet.units import QuantityLike, as_array, to_si, to_si_array

if TYPE_CHECKING:
    from scipy.sparse import csr_array, sparray, spmatrix

Sparse = Union["sparray", "spmatrix"]
# A sparse matrix cannot hold a unit, so that of delays stands beside it.
Weights = QuantityLike | Sparse
Delays = QuantityLike | tuple[Sparse, QuantityLike]


def is_matrix(given: object, name: str) -> bool:
    if _is_sparse(given) or _is_sparse_with_unit(given):
        return True
    return as_array(given, name)[0].ndim > 1  # type: ignore[arg-type]


def weighted_pairs(given: Weights, shape: tuple[int, int]) -> tuple[Pairs, np.ndarray]:
    """A connection for each entry that is not zero, by target and then source, and its weight."""
    if _is_sparse(given):
        entries = _compressed(given, shape, "weight").tocoo()
        pre, post, weights = entries.row, entries.col, entries.data
    else:
        check_is_plain(given)
        matrix = to_si_array(given, "", "weight")
        _check_shape(matrix.shape, shape, "weight")
        check_connections(int(np.count_nonzero(matrix)))
        pre, post = np.nonzero(matrix)
        weights = matrix[pre, post]
    order = np.lexsort((pre, post))
    return (pre[order].astype(int), post[order].astype(int)), weights[order]


def delays_of(pairs: Pairs, given: Delays, shape: tuple[int, int]) -> np.ndarray:
    """Each connection's entry of a matrix of delays, in seconds. There, zero is no delay."""
    if _is_sparse(given):
        raise TcnetError(
            "A sparse matrix cannot hold a unit, even after multiplying by one. Give the delays "
            "with their unit beside them: delay=(D, ms)."
        )
    if not (isinstance(given, tuple) and _is_sparse_with_unit(given)):
        matrix = to_si_array(given, "ms", "delay")  # type: ignore[arg-type]
        _check_shape(matrix.shape, shape, "delay")
        return matrix[pairs]
    sparse, unit = _compressed(given[0], shape, "delay"), given[1]
    is_bare_text = isinstance(unit, str) and unit[:1].isalpha()
    scale = to_si(f"1 {unit}" if is_bare_text else unit, "ms", "The unit of the delays")
    delays = np.ravel(sparse[pairs]) if len(pairs[0]) else np.empty(0)
    if not delays.all() and np.count_nonzero(delays) < sparse.nnz:
        raise TcnetError(
            "The delay matrix has entries where there is no connection, and none for some "
            "connections. Is it transposed? Rows are sources, and columns are targets."
        )
    return delays * scale


def check_rule_and_delay(rule: ConnectionRule, delay: Delays) -> None:
    """Raise if the other arguments of `connect` do not go with a matrix of weights."""
    if not rule.is_all_to_all:
        raise TcnetError(
            "A weight matrix says which cells are connected. Leave out pairs, probability "
            "and in_degree, and put zeros where there is no connection."
        )
    if not is_matrix(delay, "delay") and as_array(cast(QuantityLike, delay), "delay")[0].ndim:
        raise TcnetError("With a weight matrix, give one delay or a matrix of delays.")


def _is_sparse(given: object) -> bool:
    # SciPy is slow to import, and most networks do not need it.
    return hasattr(given, "tocsr")


def _is_sparse_with_unit(given: object) -> bool:
    return isinstance(given, tuple) and len(given) == 2 and _is_sparse(given[0])


def _compressed(given: Sparse, shape: tuple[int, int], name: str) -> "csr_array":
    """A copy with one entry for each pair, and no stored zeros."""
    from scipy.sparse import csr_array

    _check_shape(given.shape, shape, name)
    if given.dtype.kind not in "biuf":
        raise TcnetError(f"The {name} matrix must hold real numbers; got {given.dtype}.")
    check_connections(given.nnz)
    matrix = csr_array(given, dtype=float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _check_shape(got: tuple[int, ...], due: tuple[int, int], name: str) -> None:
    if got != due:
        advice = " Transpose it, with .T." if got == due[::-1] else ""
        raise TcnetError(
            f"The {name} matrix is {' × '.join(map(str, got))}, but it needs a row for each of "
            f"the {due[0]} sources and a column for each of the {due[1]} targets.{advice}"
        )
