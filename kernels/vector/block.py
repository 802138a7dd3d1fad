"""Blocks: aligned arrays whose last axis runs over the SIMD lanes.

Indexing means in a kernel what it means in NumPy. For a block of shape (n, LANES), `block[i]` is a
`Row` and `block[i, lane]` a number. For shape (LANES,), `block[:]` is the row. Indices are neither
checked nor wrapped.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import (
    NativeValue,
    intrinsic,
    lower_builtin,
    models,
    register_model,
    type_callable,
    typeof_impl,
    unbox,
)

from fastpop.kernels.compiling.machine import LANES
from fastpop.kernels.vector.simd import ROW

_ALIGNMENT = 64


class Block(np.ndarray):
    """A NumPy array that kernels read and write a row at a time. Make one with `block`."""

    # Or else Numba remembers its type as that of every array of its shape, and their calls are slow.
    __numba_array_subtype_dispatch__ = True

    def __getitem__(self, index: Any) -> Any:
        return super().__getitem__(index)


def block(*shape: int) -> Block:
    """Zeros of shape (*shape, LANES)."""
    size = math.prod(shape) * LANES
    padded = np.zeros(size + _ALIGNMENT // 8)
    skip = -padded.__array_interface__["data"][0] % _ALIGNMENT // 8
    return padded[skip : skip + size].reshape(*shape, LANES).view(Block)


class BlockType(types.Type):
    """The Numba type of a block with `rank` axes before the lanes."""

    def __init__(self, rank: int) -> None:
        self.rank = rank
        super().__init__(name=f"Block({rank})")


_TYPES = [BlockType(rank) for rank in range(4)]


@typeof_impl.register(Block)
def _typeof(value: Block, context: Any) -> BlockType:
    return _TYPES[value.ndim - 1]


@register_model(BlockType)
class _BlockModel(models.StructModel):
    def __init__(self, manager: Any, kind: BlockType) -> None:
        members = [("data", types.CPointer(types.float64))]
        members += [(f"extent{axis}", types.intp) for axis in range(kind.rank)]
        super().__init__(manager, kind, members)


@unbox(BlockType)
def _unbox(kind: BlockType, value: Any, c: Any) -> Any:
    array_type = types.Array(types.float64, kind.rank + 1, "C")
    native = c.unbox(array_type, value)
    array = c.context.make_array(array_type)(c.context, c.builder, native.value)
    extents = cgutils.unpack_tuple(c.builder, array.shape)[:-1]
    members = cgutils.pack_struct(c.builder, [array.data, *extents])
    return NativeValue(members, is_error=native.is_error)


def _signature(kind: Any, index: Any) -> tuple[Any, Any] | None:
    """What indexing gives, and the type to which the index is first converted."""
    if not isinstance(kind, BlockType):
        return None
    if isinstance(index, types.SliceType):
        return (ROW, index) if kind.rank == 0 else None
    count = len(index) if isinstance(index, types.BaseTuple) else 1
    left = kind.rank - count
    item = _TYPES[left] if left > 0 else ROW if left == 0 else types.float64
    return item, types.intp if count == 1 else types.UniTuple(types.intp, count)


@type_callable(operator.getitem)
def _type_getitem(context: Any) -> Any:
    def typer(kind: Any, index: Any) -> Any:
        found = _signature(kind, index)
        return found and found[0](kind, found[1])

    return typer


@type_callable(operator.setitem)
def _type_setitem(context: Any) -> Any:
    def typer(kind: Any, index: Any, value: Any) -> Any:
        found = _signature(kind, index)
        return found and types.none(kind, found[1], found[0])

    return typer


def _locate(builder: Any, sig: Any, args: Any) -> tuple[Any, list[Any]]:
    """The address that an index picks, and the extents of the axes that it leaves."""
    kind, index_type = sig.args[:2]
    data, *extents = cgutils.unpack_tuple(builder, args[0], kind.rank + 1)
    if isinstance(index_type, types.SliceType):
        return data, []
    is_tuple = isinstance(index_type, types.BaseTuple)
    indices = cgutils.unpack_tuple(builder, args[1]) if is_tuple else [args[1]]
    offset = indices[0]
    for axis, extent in enumerate([*extents, cgutils.intp_t(LANES)][1:], start=1):
        offset = builder.mul(offset, extent)
        if axis < len(indices):
            offset = builder.add(offset, indices[axis])
    return builder.gep(data, [offset], inbounds=True), extents[len(indices) :]


def load(builder: Any, address: Any, value_type: ir.Type) -> Any:
    """Emit a load of a number or a vector from the address of a double."""
    return builder.load(builder.bitcast(address, value_type.as_pointer()), align=8)


def store(builder: Any, address: Any, value: Any) -> None:
    """Emit a store of a number or a vector to the address of a double."""
    builder.store(value, builder.bitcast(address, value.type.as_pointer()), align=8)


@lower_builtin(operator.getitem, BlockType, types.Any)
def _getitem(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    address, extents = _locate(builder, sig, args)
    if extents:
        return cgutils.pack_struct(builder, [address, *extents])
    return load(builder, address, context.get_value_type(sig.return_type))


@lower_builtin(operator.setitem, BlockType, types.Any, types.Any)
def _setitem(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    store(builder, _locate(builder, sig, args)[0], args[2])
    return context.get_dummy_value()


@intrinsic
def flatten(typingctx: Any, matrix: Any) -> Any:
    """A block of shape (a, b, LANES) seen as (a b, LANES)."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        data, rows, columns = cgutils.unpack_tuple(builder, args[0], 3)
        return cgutils.pack_struct(builder, [data, builder.mul(rows, columns)])

    return _TYPES[1](_TYPES[2]), emit


@intrinsic
def resized(typingctx: Any, matrix: Any, order: Any) -> Any:
    """The first numbers of a block of shape (a, b, LANES), seen as (order, order, LANES)."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return cgutils.pack_struct(builder, [builder.extract_value(args[0], 0), args[1], args[1]])

    return _TYPES[2](_TYPES[2], types.intp), emit


@type_callable(len)
def _type_len(context: Any) -> Any:
    return lambda kind: types.intp if isinstance(kind, BlockType) and kind.rank else None


@lower_builtin(len, BlockType)
def _len(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    return builder.extract_value(args[0], 1)
