"""A matrix product in which each row's result depends on that row alone, to the last bit.

A BLAS rounds a row by where it stands in the matrix, so the batch could change a parse. It also starts threads of
its own. This is as fast as OpenBLAS on one thread, and reads overlapping rows where they lie.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from tts_kernels.jit import Array, hot

ROWS, COLUMNS = 6, 16  # of a tile, whose sums fill 12 of the 16 registers of AVX2


def as_panels(weights: Array) -> Array:
    """Cut [K, N] into float32 [panels, K, COLUMNS], padded with zeros, so that a tile reads its weights in order."""
    padded = np.pad(weights.astype(np.float32), [(0, 0), (0, -weights.shape[1] % COLUMNS)])
    return padded.reshape(len(weights), -1, COLUMNS).transpose(1, 0, 2).copy()


@intrinsic
def _multiply_tile(context: Any, values: Any, starts: Any, panel: Any, products: Any, column: Any) -> Any:
    """Write the first ROWS rows of `products`, from `column` on. Numba would not keep their sums in registers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        values, starts, panel, products = (
            context.make_array(kind)(context, builder, array) for kind, array in zip(signature.args[:4], arguments)
        )
        vector, number = ir.VectorType(ir.FloatType(), COLUMNS), arguments[4].type
        name, zeros = f"llvm.fmuladd.v{COLUMNS}f32", ir.Constant(vector, None)
        multiply_add = cgutils.get_or_insert_function(builder.module, ir.FunctionType(vector, [vector] * 3), name)

        def vector_at(array: Any, row: Any, column: Any) -> Any:
            offset = builder.add(builder.mul(row, builder.extract_value(array.shape, 1)), column)
            return builder.bitcast(builder.gep(array.data, [offset]), vector.as_pointer())

        def repeated(value: Any) -> Any:
            first = builder.insert_element(zeros, value, ir.IntType(32)(0))
            return builder.shuffle_vector(first, zeros, ir.Constant(ir.VectorType(ir.IntType(32), COLUMNS), None))

        offsets = [builder.load(builder.gep(starts.data, [number(row)])) for row in range(ROWS)]
        rows = [builder.gep(values.data, [offset]) for offset in offsets]
        sums = [cgutils.alloca_once_value(builder, zeros) for _ in rows]
        with cgutils.for_range(builder, builder.extract_value(panel.shape, 0)) as loop:
            weights = builder.load(vector_at(panel, loop.index, number(0)), align=4)
            for row, total in zip(rows, sums):
                value = repeated(builder.load(builder.gep(row, [loop.index])))
                builder.store(builder.call(multiply_add, [value, weights, builder.load(total)]), total)
        for row, total in enumerate(sums):
            builder.store(builder.load(total), vector_at(products, number(row), arguments[4]), align=4)

    return numba.void(values, starts, panel, products, numba.int64), generate


@hot
def multiply(values: Array, starts: Array, panels: Array, products: Array) -> None:
    """Make row i of `products` the product of the K of `values` from `starts[i]` with the weights.

    `values` is float32 [V], `starts` is int64 [a multiple of ROWS], and `products` is float32 [at least as many,
    panels * COLUMNS]. All are contiguous.
    """
    for panel in range(len(panels)):
        for row in range(0, len(starts), ROWS):
            _multiply_tile(values, starts[row:], panels[panel], products[row:], panel * COLUMNS)
