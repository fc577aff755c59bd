"""Share an amount out by rank, without sorting.

Comparing all pairs has no branches, and eight at a time it beats a sort several times over. numba does not find those
vector instructions by itself, so they are spelt out here. LLVM lowers them for whatever processor it runs on.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from flexgym.arrays import Vector
from flexgym.jit import inlined

WIDTH = 8


@inlined
def share_out(ranks: Vector, wants: Vector, count: int, amount: float, given: Vector) -> float:
    """Give each of the first `count` entries what those of higher rank leave. Returns what is left after all.

    Ranks must differ. The arrays must be contiguous and at least `count + WIDTH` long, and their ends are overwritten.
    """
    ranks[count], wants[count] = -np.inf, np.inf
    for first in range(0, count + 1, WIDTH):
        _share_block(ranks, wants, count, first, given, amount)
    return given[count]


@intrinsic
def _share_block(_: Any, ranks: Any, wants: Any, count: Any, first: Any, given: Any, amount: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector, lanes = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(32), WIDTH)
        ranks, wants, given = (
            context.make_array(signature.args[i])(context, builder, values[i]).data for i in (0, 1, 4)
        )

        def block(data: Any) -> Any:
            return builder.bitcast(builder.gep(data, [values[3]]), vector.as_pointer())

        def repeated(value: Any) -> Any:
            one = builder.insert_element(vector(None), value, ir.IntType(32)(0))
            return builder.shuffle_vector(one, one, lanes(None))

        own, left = builder.load(block(ranks), align=8), cgutils.alloca_once_value(builder, repeated(values[5]))
        with cgutils.for_range(builder, values[2]) as other:
            rank, want = (repeated(builder.load(builder.gep(data, [other.index]))) for data in (ranks, wants))
            taken = builder.select(builder.fcmp_ordered(">", rank, own), want, vector(None))
            builder.store(builder.fsub(builder.load(left), taken), left)
        share = builder.load(left)
        for side, limit in (("<", builder.load(block(wants), align=8)), (">", vector(None))):
            share = builder.select(builder.fcmp_ordered(side, share, limit), share, limit)
        builder.store(share, block(given), align=8)

    return types.void(ranks, wants, types.intp, types.intp, given, types.float64), generate
