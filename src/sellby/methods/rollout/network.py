"""The look-ahead's policy: a rule plus a correction, which is fitted to what rollouts found.

The correction is a network with one hidden layer. Its inputs are running totals of the state, so
that neighbouring ages count alike unless the rollouts show otherwise. Periods that share a model,
and are as far from the end, form a class and share their biases.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import optimize

from sellby.arrays import Floats, Indices
from sellby.methods.rollout.native import Weights

HIDDEN = 24
# Up to this many entries of the state are also inputs on their own.
_FEW = 12
_ITERATIONS = 120


class Loss(Protocol):
    """What the policy loses through some of its outputs, as a negative log-likelihood."""

    outputs: range

    def __call__(self, outputs: Floats) -> tuple[float, Floats]:
        """The loss and its gradient, given those outputs as [output, state]."""


@dataclass(frozen=True)
class Examples:
    """States [entry, state], the period of each, and the losses there."""

    states: Floats
    periods: Indices
    losses: Sequence[Loss]


def outputs_of(weights: Weights, states: Floats, periods: Any) -> Floats:
    """[output, state]: the first policy's outputs at `states` [entry, state] in their periods."""
    periods = np.broadcast_to(periods, states.shape[1])
    hidden = np.maximum(weights.inner[0] @ states + weights.inner_bias[0, periods].T, 0)
    layer = np.concatenate([states, hidden])
    return weights.outer[0, :, : len(layer)] @ layer + weights.outer_bias[0, periods].T


class Network:
    """A correction that is being fitted.

    Args:
        base: The rule that it corrects.
        units: For each output, how large a correction is to be expected.
        classes: The class of each period.
        states: Typical states, as [entry, state], which set the scale of the inputs.
        floor: A difference in stock below which no input is magnified further.
        seed: Seeds the first weights.
    """

    def __init__(
        self,
        base: Weights,
        units: Floats,
        classes: Indices,
        states: Floats,
        floor: float,
        seed: int,
    ) -> None:
        self._base, self._units, self._classes, size = base, units, classes, len(states)
        totals = np.tri(size)[np.unique(np.linspace(0, size - 1, min(size, 3 * _FEW)).astype(int))]
        mixing = np.concatenate([totals, np.eye(size)[1:]]) if size <= _FEW else totals
        spread = np.hypot((mixing @ states).std(axis=1), floor) * max(len(mixing) / 6, 1) ** 0.5
        self._mixing, self._centre = mixing / spread[:, None], states.mean(axis=1)
        # Each layer's inputs are followed by a constant, and by a flag for each class.
        width = len(mixing) + 1 + classes.max() + 1
        self._shapes = (HIDDEN, width), (len(units), width), (len(units), HIDDEN)
        self._random = np.random.default_rng(seed)
        self._parameters = self._before = np.zeros(sum(map(math.prod, self._shapes)))

    def _split(self, parameters: Any) -> list[Any]:
        ends = np.cumsum([math.prod(shape) for shape in self._shapes])[:-1]
        return [x.reshape(s) for x, s in zip(np.split(parameters, ends), self._shapes, strict=True)]

    def _inputs(self, states: Floats, periods: Indices) -> Any:
        flags = np.arange(self._classes.max() + 1)[:, None] == self._classes[periods]
        mixed = self._mixing @ (states - self._centre[:, None])
        return np.concatenate([mixed, np.ones((1, len(periods))), flags], dtype=np.float32)

    def fit(self, batches: Sequence[Examples]) -> None:
        """Minimise the losses, with a standard normal prior on each weight."""
        states = np.concatenate([batch.states for batch in batches], axis=1)
        periods = np.concatenate([batch.periods for batch in batches])
        inputs, base = self._inputs(states, periods), outputs_of(self._base, states, periods)
        ends = np.cumsum([0, *(len(batch.periods) for batch in batches)])
        self._revive()

        def objective(parameters: Floats) -> tuple[float, Floats]:
            inner, direct, outer = self._split(parameters.astype(np.float32))
            hidden = np.maximum(inner @ inputs, 0)
            outputs = base + self._units[:, None] * (direct @ inputs + outer @ hidden)
            total, slopes = parameters @ parameters / 2, np.zeros(outputs.shape, np.float32)
            for batch, start, end in zip(batches, ends, ends[1:], strict=False):
                for loss in batch.losses:
                    place = slice(loss.outputs.start, loss.outputs.stop), slice(start, end)
                    value, slopes[place] = loss(outputs[place])
                    total += value
            slopes *= self._units[:, None]
            back = np.dot(outer.T, slopes)
            back *= hidden > 0
            parts = back @ inputs.T, slopes @ inputs.T, slopes @ hidden.T
            return float(total), parameters + np.concatenate([part.ravel() for part in parts])

        options = {"maxiter": _ITERATIONS, "maxfun": 2 * _ITERATIONS, "ftol": 0.0}
        found = optimize.minimize(
            objective, self._parameters, jac=True, method="L-BFGS-B", options=options
        )
        self._before, self._parameters = self._parameters, found.x

    def step_back(self, share: float) -> None:
        """Undo this share of what is left of the last fit."""
        self._parameters = self._parameters + share * (self._before - self._parameters)

    def _revive(self) -> None:
        """Give each unused hidden unit a new random direction, from which it can grow."""
        inner, _, outer = self._split(self._parameters)
        unused, count = np.abs(outer).max(axis=0) < 0.02, len(self._mixing) + 1
        inner[unused], outer[:, unused] = 0, 0
        inner[unused, :count] = 0.3 * self._random.standard_normal((unused.sum(), count))

    def weights(self) -> Weights:
        """The policy, with the inputs' scaling folded into its weights."""
        inner, direct, outer = self._split(self._parameters)

        def unmixed(layer: Floats) -> tuple[Floats, Floats]:
            count = len(self._mixing)
            slopes = layer[:, :count] @ self._mixing
            shared = layer[:, count] - slopes @ self._centre
            return slopes, shared + layer[:, count + 1 :].T[self._classes]

        (inner, inner_bias), (direct, outer_bias) = unmixed(inner), unmixed(direct)
        base, size, units = self._base, len(self._centre), self._units[:, None]
        on_states, on_hidden = (
            base.outer[0, :, :size],
            base.outer[0, :, size : size + base.inner.shape[1]],
        )
        arrays = (
            [np.vstack([base.inner[0], inner])],
            [np.hstack([base.inner_bias[0], inner_bias])],
            [np.hstack([on_states + units * direct, on_hidden, units * outer])],
            base.outer_bias + self._units * outer_bias,
        )
        return Weights(*(np.array(array, dtype=np.float32, order="C") for array in arrays))
