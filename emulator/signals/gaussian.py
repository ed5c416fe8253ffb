"""NumPy's own Gaussian sequence, several times as fast."""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from subnyq._numeric import FloatArray, intrinsic, kernel
from subnyq._unpackaged import unpackaged

_FEWEST_COMPILED = 2048
_TIMES_HIGH, _TIMES_LOW = np.uint64(2549297995355413924), np.uint64(4865540595714422341)


def normal_values(rng: np.random.Generator, rms: float, shape: tuple[int, ...]) -> FloatArray:
    """``rms * rng.standard_normal(shape)``, bit for bit, and `rng` moves on as far."""
    is_long = math.prod(shape) >= _FEWEST_COMPILED
    if is_long and type(rng.bit_generator) is np.random.PCG64 and (tables := _tables()):
        return _drawn(rng, rms, shape, tables)
    return rms * rng.standard_normal(shape)


def _drawn(rng: Any, rms: float, shape: tuple[int, ...], tables: tuple[Any, ...]) -> FloatArray:
    values, saved = np.empty(shape), rng.bit_generator.state
    halves = [*divmod(saved["state"]["state"], 2**64), *divmod(saved["state"]["inc"], 2**64)]
    (limits, widths, heights, tail), state = tables, np.array(halves, np.uint64)
    high, low = _ziggurat(state, limits, widths, heights, tail, float(rms), values.reshape(-1))
    saved["state"]["state"] = int(high) << 64 | int(low)
    rng.bit_generator.state = saved
    return values


@cache
def _tables() -> tuple[Any, ...]:
    """The layers of NumPy's ziggurat, which numba carries; none unless they give NumPy's values."""
    try:
        layers = unpackaged("numba.np.random._constants")
        widths = np.concatenate([layers.wi_double, -layers.wi_double])  # the ninth bit is the sign
        tables = (layers.ki_double, widths, layers.fi_double, float(layers.ziggurat_nor_r))
    except (ImportError, AttributeError):
        return ()
    ours = _drawn(np.random.default_rng(0), 1.0, (8192,), tables)
    return tables if np.array_equal(ours, np.random.default_rng(0).standard_normal(8192)) else ()


@intrinsic
def _high_product(context: Any, a: Any, b: Any) -> Any:
    """The upper 64 bits of the product of two uint64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        narrow = arguments[0].type
        wide = type(narrow)(128)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), narrow)

    return a(a, b), generate


@kernel
def _next(high: Any, low: Any, add_high: Any, add_low: Any) -> tuple[Any, Any, Any]:
    """One step of O'Neill's PCG XSL RR 128/64: the two halves of the state, and a word."""
    high = _high_product(low, _TIMES_LOW) + low * _TIMES_HIGH + high * _TIMES_LOW + add_high
    low = low * _TIMES_LOW + add_low
    high += np.uint64(low < add_low)
    mixed, turn = high ^ low, high >> np.uint64(58)
    return high, low, mixed >> turn | mixed << (-turn & np.uint64(63))


@kernel
def _ziggurat(
    generator: NDArray[np.uint64],
    limits: NDArray[np.uint64],
    widths: FloatArray,
    heights: FloatArray,
    tail: float,
    rms: float,
    values: FloatArray,
) -> tuple[Any, Any]:
    """Marsaglia and Tsang's method. Gives the generator's state after it."""
    high, low, add_high, add_low = generator[0], generator[1], generator[2], generator[3]
    made = 0
    while made < len(values):
        high, low, word = _next(high, low, add_high, add_low)
        layer, size = word & np.uint64(255), word >> np.uint64(9) & np.uint64(2**52 - 1)
        x = np.int64(size) * widths[word & np.uint64(511)]
        if size >= limits[layer]:
            if layer:
                high, low, word = _next(high, low, add_high, add_low)
                rise = heights[layer - np.uint64(1)] - heights[layer]
                uniform = (word >> np.uint64(11)) * 2.0**-53
                if rise * uniform + heights[layer] >= math.exp(-0.5 * x * x):
                    continue
            else:
                beyond = height = 0.0
                while height + height <= beyond * beyond:
                    high, low, word = _next(high, low, add_high, add_low)
                    beyond = -(1 / tail) * math.log1p(-((word >> np.uint64(11)) * 2.0**-53))
                    high, low, word = _next(high, low, add_high, add_low)
                    height = -math.log1p(-((word >> np.uint64(11)) * 2.0**-53))
                x = -(tail + beyond) if size >> np.uint64(8) & np.uint64(1) else tail + beyond
        values[np.uint64(made)], made = rms * x, made + 1
    return high, low
