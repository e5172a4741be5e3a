"""A concave V bounded from above by planes: V(x) ≤ min over k of a_k + g_k·x."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from sellby.arrays import Floats


class Cuts:
    """The planes, blended by soft-minimum weights over about `softness` units of money."""

    form: Literal["joint"] = "joint"
    concave, jumps = True, False

    def __init__(self, intercepts: Floats, slopes: Floats, softness: float) -> None:
        self.intercepts, self.slopes, self.softness = intercepts, slopes, softness
        self.terms = max(len(intercepts) // 4, 1)
        self._pairs = np.triu_indices(slopes.shape[1])
        centred = slopes - slopes.mean(axis=0)
        products = centred[:, self._pairs[0]] * centred[:, self._pairs[1]]
        self._moments = np.column_stack([np.ones(len(slopes)), centred, products]).astype("float32")
        self._depths = np.vstack([slopes.T, intercepts]) / -softness

    def __call__(self, stocks: Floats) -> Floats:
        return (self.intercepts + stocks @ self.slopes.T).min(axis=-1)

    @property
    def steepest(self) -> Floats:
        """The largest marginal value of each stock."""
        return self.slopes.max(axis=0)

    def at(
        self, stocks: Sequence[Floats], order: int, tangent: bool
    ) -> dict[tuple[int, ...], Floats]:
        """The soft minimum and its derivatives, keyed by the stocks differentiated by.

        With `tangent` the value is that of the blended plane, which lies above every minimum.
        """
        points = np.stack(np.broadcast_arrays(*stocks, 1.0), axis=-1)
        shape = points.shape[:-1]
        depths = points.reshape(-1, points.shape[-1]) @ self._depths
        lowest = depths.max(axis=-1, keepdims=True)
        # Measured from the lowest plane, single precision is ample and three times as quick. The
        # floor spares the processor its slow path for numbers near underflow.
        excess = np.subtract(depths, lowest, out=np.empty(depths.shape, "float32"))
        weights = np.exp(np.maximum(excess, -30, out=excess))
        sums = (
            (weights @ self._moments[:, : None if order else 1]).astype(float).reshape(*shape, -1)
        )
        total, lowest = sums[..., 0], lowest.reshape(shape)
        above = (weights * excess).sum(axis=-1).reshape(shape) / total if tangent else np.log(total)
        result: dict[tuple[int, ...], Floats] = {(): -self.softness * (lowest + above)}
        if order:
            size, moments = len(stocks), np.moveaxis(sums[..., 1:], -1, 0) / total
            for n, centre in enumerate(self.slopes.mean(axis=0)):
                result[n,] = moments[n] + centre
            for product, i, j in zip(moments[size:], *self._pairs, strict=True):
                result[int(i), int(j)] = (moments[i] * moments[j] - product) / self.softness
        return result
