"""Typed views of a flat state, for kernels."""

from typing import Any

from numba import types
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array


@intrinsic
def field(typing: Any, state: Any, offset: Any, dtype: Any, count: Any) -> Any:
    """`count` items of `dtype` that start `offset` bytes into the contiguous array `state`.

    Unlike a slice followed by `view`, it checks nothing and costs nothing.
    """
    view_type = types.Array(dtype.dtype, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source = context.make_array(state)(context, builder, arguments[0])
        skip = context.cast(builder, arguments[1], offset, types.intp)
        length = context.cast(builder, arguments[3], count, types.intp)
        view = context.make_array(view_type)(context, builder)
        start = builder.add(builder.ptrtoint(source.data, skip.type), skip)
        itemsize = context.get_constant(types.intp, dtype.dtype.bitwidth // 8)
        populate_array(
            view,
            data=builder.inttoptr(start, view.data.type),
            shape=[length],
            strides=[itemsize],
            itemsize=itemsize,
            meminfo=None,
        )
        return view._getvalue()

    return view_type(state, offset, dtype, count), generate
