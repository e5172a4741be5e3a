"""What a policy loses at sampled states, judged by rollouts of a few decisions at each.

Both losses are linear in the rollouts' results, so the noise in those averages out over the states
and adds no bias. Both are divided by that noise, which weighs them against the network's prior.
"""

import numpy as np

from sellby.arrays import Flags, Floats

# However many paths there are, the network is not trusted to come closer than this many steps.
_MISFIT = 0.1
# The scores of options are fitted to their worth over this share of a typical difference.
_TEMPERATURE = 0.5
# The share of the scores so far that a round keeps.
_KEPT = 0.75


class AmountLoss:
    """The worth given up by an output that is read as the nearest value of a menu.

    The marginal worth is measured just below and just above the policy's value. It is taken to be
    linear between the two, and to fall at the average rate beyond. Past the menu it fades.

    Args:
        outputs: The one output concerned.
        values: [3, state]: the value below, the policy's own, and the one above.
        returns: [3, state, 2]: what each earned, in two halves of the paths.
        step: The usual distance between the values.
        weights: How much each state counts.
    """

    def __init__(
        self, outputs: range, values: Floats, returns: Floats, step: float, weights: Floats
    ) -> None:
        self.outputs, self._step, gaps = outputs, step, np.diff(values, axis=0)
        self._open = gaps > 0
        halves = np.diff(returns, axis=0) / np.where(self._open, gaps, 1)[..., None]
        margins, knots = halves.mean(axis=2), (values[1:] + values[:-1]) / 2
        # At an end of the menu there is one margin, which then stands for both.
        self._margins, self._knots = (np.where(self._open, x, x[::-1]) for x in (margins, knots))
        self._width = np.maximum(self._knots[1] - self._knots[0], 1e-9 * step)
        self._bend = (self._margins[1] - self._margins[0]) / self._width
        size = _mean(np.abs(margins), self._open)
        inside = self._open.all(axis=0) & (weights == weights.max())
        self._fall = max(-_mean(self._bend, inside), 0.15 * size / step, 1e-300)
        noise = _mean(np.diff(halves, axis=2)[..., 0] ** 2, self._open) / 4
        scale = self._fall / (noise + (_MISFIT * self._fall * step) ** 2 + 1e-300)
        self._weights = weights * self._open.any(axis=0) * (scale if size else 0.0)

    def __call__(self, outputs: Floats) -> tuple[float, Floats]:
        offset = outputs[0] - self._knots[0]
        within = np.clip(offset, 0, self._width)
        past = offset - within
        edge = self._margins[0] + self._bend * within
        worth = (self._margins[0] + edge) / 2 * within
        is_open, reach = np.where(past > 0, self._open[1], self._open[0]), 1.5 * self._step
        fading = np.exp(-np.abs(past) / reach)
        beyond = past * (edge - self._fall * past / 2)
        worth += np.where(is_open, beyond, np.sign(past) * edge * reach * (1 - fading))
        margin = np.where(is_open, edge - self._fall * past, edge * fading)
        return -float(self._weights @ worth), -(self._weights * margin)[None]


class OptionLoss:
    """The worth given up by scores for a few options, of which the highest is taken.

    It is that of choosing by the softmax of the scores, plus the divergence from the scores so far.
    At its minimum each score has moved by its option's worth, and errors count most where two are
    nearly level. So the scores add up the evidence of every round, and noise cannot reset them.

    Args:
        outputs: The scores. If there is one fewer than options, the first option's is zero.
        returns: [option, state, 2]: what each option earned, in two halves of the paths.
        before: The scores of the policy that was rolled out.
        matters: At which states there was a choice.
    """

    def __init__(self, outputs: range, returns: Floats, before: Floats, matters: Flags) -> None:
        self.outputs, self._padded = outputs, len(outputs) < len(returns)
        steps = np.diff(returns, axis=0)[:, matters]
        sizes = np.abs(steps.mean(axis=2))
        typical = float(np.median(sizes[sizes > 0])) if sizes.any() else 0.0
        temperature = _TEMPERATURE * typical or 1.0
        self._worth = (returns - returns[0]).mean(axis=2) / temperature
        # Where options earn the same, the lowest is wanted.
        self._worth -= 0.1 * np.arange(len(returns))[:, None]
        self._worth[int(self._padded) :] += _KEPT * before
        noise = float(np.mean(np.diff(steps, axis=2) ** 2)) / 4 if typical else 0.0
        self._weights = matters * 4 / (1 + noise / temperature**2)

    def __call__(self, outputs: Floats) -> tuple[float, Floats]:
        scores = np.concatenate([0 * outputs, outputs]) if self._padded else outputs
        scores = scores - scores.max(axis=0)
        chances = np.exp(scores)
        total = chances.sum(axis=0)
        chances /= total
        gains = self._worth - scores + np.log(total)
        mean = (chances * gains).sum(axis=0)
        slopes = self._weights * chances * (mean - gains)
        return -float(self._weights @ mean), slopes[int(self._padded) :]


def _mean(values: Floats, where: Flags) -> float:
    return float(values[where].mean()) if where.any() else 0.0
