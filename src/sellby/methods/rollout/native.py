"""The simulator's inner loops, which Numba compiles once and keeps on disk.

They hold no model. A model reaches them as instructions, so a new formulation or product costs no
compilation, and nothing that was generated from a user's file is ever cached.
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np

from sellby.methods.rollout.instructions import (
    BINOMIAL,
    COUNT,
    FUNCTION,
    LINEAR,
    POWER,
    PRODUCT,
    RAMP,
    RATIO,
)

# How a decision is read from a policy's outputs: the highest of a score for each value; the value
# nearest to one output; or that, unless a second output is negative and so picks the lowest value.
SCORED, NEAREST, GATED = range(3)
# Past these variances a count is drawn from a normal with its skew, and not from a table.
_NORMAL_BINOMIAL, _NORMAL_POISSON = 30.0, 1000.0


class Program(NamedTuple):
    """Every period's instructions and menus. A `kind` is a model, which periods may share."""

    after: Any  # [period]: the next period, or −1
    kind: Any  # [period]
    code: Any  # [instruction, 5]
    numbers: Any  # [instruction, 3]
    lines: Any  # [kind, 3]: where the step starts, where it ends, and where its outcomes do
    outputs: Any  # [kind, output]: registers of the next state, reward, sales, waste and demand
    decisions: Any  # [decision, 2]: how it is read, and its first output of the policy
    menus: Any  # [kind, decision, 3]: its place in `values`, its length, its stride in the draws
    checks: Any  # [kind, decision, 3]: its constraints' first and last line, and their register
    variables: Any  # [kind, variable, 2]: the decision that sets it or −1, its place in `values`
    values: Any
    registers: int


class Draws(NamedTuple):
    """A scrambled Sobol sample of each kind's noises, for each decision that moves them."""

    values: Any  # [scenario, noise]
    starts: Any  # [kind]: its first row
    size: int


class Weights(NamedTuple):
    """Policies: outputs = outer · [state, max(inner · state + inner_bias, 0)] + outer_bias."""

    inner: Any  # [policy, hidden, state]
    inner_bias: Any  # [policy, period, hidden]
    outer: Any  # [policy, output, state + hidden]
    outer_bias: Any  # [policy, period, output]


def _compiled(function: Any) -> Any:
    options: Any = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        # No folder for the cache can be written.
        return numba.njit(**options)(function)


@_compiled
def draw_counts(binomial: bool, levels: Any, first: Any, second: Any, counts: Any) -> None:
    """Quantiles of a count, whose arguments are those of `Count` or `Binomial`."""
    table, low, size = np.empty(64), 0.0, 0
    for i in range(len(levels)):
        if binomial:
            chance, trials = min(max(first[i], 0.0), 1.0), max(np.rint(second[i]), 0.0)
            mean, growth = chance * trials, -chance
        else:
            mean, trials = max(first[i], 0.0), np.inf
            growth = second[i] * mean
        variance = mean * (1 + growth)
        if not variance > 1e-12:
            counts[i] = np.rint(mean)
            continue
        if variance > (_NORMAL_BINOMIAL if binomial else _NORMAL_POISSON) and growth <= 0:
            z = _normal_quantile(levels[i])
            value = mean + z * math.sqrt(variance) + (1 + 2 * growth) * (z * z - 1) / 6
            counts[i] = min(max(np.rint(value), 0.0), trials)
            continue
        if i == 0 or first[i] != first[i - 1] or second[i] != second[i - 1]:
            reach = 7 * math.sqrt(variance) + 7
            low = max(np.floor(mean - reach), 0.0)
            size = int(min(mean + reach + 20 * max(growth, 0.0), trials) - low) + 1
            if size > len(table):
                table = np.empty(2 * size)
            # For all three laws, P(k + 1)/P(k) = (mean + growth·k) / ((1 + growth)·(k + 1)).
            mass, total = 1.0, 0.0
            for k in range(size):
                total += mass
                table[k] = total
                mass *= (mean + growth * (low + k)) / ((1 + growth) * (low + k + 1))
                if total > 1e200:
                    mass, total = mass * 1e-200, total * 1e-200
                    for j in range(k + 1):
                        table[j] *= 1e-200
        wanted, below, above = levels[i] * table[size - 1], 0, size - 1
        while below < above:
            middle = (below + above) // 2
            below, above = (middle + 1, above) if table[middle] < wanted else (below, middle)
        counts[i] = low + below


@_compiled
def _normal_quantile(level: float) -> float:
    tail = max(min(level, 1 - level), 1e-300)
    z = math.sqrt(-2 * math.log(2 * tail))
    for _ in range(3):
        beyond = 0.5 * math.erfc(z / math.sqrt(2))
        z += math.log(beyond / tail) * beyond * math.sqrt(2 * math.pi) * math.exp(z * z / 2)
    return z if level > 0.5 else -z


@_compiled
def _function(number: int, x: float) -> float:
    """Entry `number` of `instructions.FUNCTIONS`."""
    if number < 2:
        return abs(x) if number else 1.0 * (x >= -1e-12)
    if number < 4:
        return math.exp(x) if number == 2 else np.log(x)
    if number < 6:
        return np.log10(x) if number == 4 else np.sqrt(x)
    if number < 8:
        return math.sin(x) if number == 6 else math.cos(x)
    return math.tan(x) if number == 8 else math.tanh(x) if number == 9 else math.atan(x)


@_compiled
def _execute(code: Any, numbers: Any, start: int, end: int, r: Any) -> None:
    lanes = r.shape[1]
    for line in range(start, end):
        operation = code[line, 0]
        # Rows are not taken as views, whose reference counts would cost more than the loop.
        out, x, y = np.uintp(code[line, 1]), np.uintp(code[line, 2]), np.uintp(code[line, 3])
        a, b, c = numbers[line, 0], numbers[line, 1], numbers[line, 2]
        if operation == RAMP:
            for i in range(lanes):
                value = a * r[x, i] + (b * r[y, i] + c)
                r[out, i] = value if value > 0 else 0.0
        elif operation == LINEAR:
            for i in range(lanes):
                r[out, i] = a * r[x, i] + (b * r[y, i] + c)
        elif operation == PRODUCT:
            for i in range(lanes):
                r[out, i] = r[x, i] * r[y, i]
        elif operation == RATIO:
            for i in range(lanes):
                r[out, i] = r[x, i] / r[y, i]
        elif operation == POWER:
            for i in range(lanes):
                r[out, i] = r[x, i] ** r[y, i]
        elif operation in (COUNT, BINOMIAL):
            draw_counts(operation == BINOMIAL, r[x], r[y], r[code[line, 4]], r[out])
        else:
            for i in range(lanes):
                r[out, i] = _function(operation - FUNCTION, r[x, i])


@_compiled
def _read(how: int, menu: Any, outputs: Any, first: int, rungs: Any) -> None:
    """Each path's position in a decision's menu, from the policy's outputs."""
    lanes, last = len(rungs), len(menu) - 1
    if how == SCORED or last == 0:
        for i in range(lanes):
            best = 0
            for option in range(1, last + 1):
                best = option if outputs[first + option, i] > outputs[first + best, i] else best
            rungs[i] = best
        return
    least = 1 if how == GATED else 0
    density = (last - least) / (menu[last] - menu[least]) if last > least else 0.0
    even = last - least < 2 or abs((menu[least + 1] - menu[least]) * density - 1) < 1e-6
    origin, wanted = menu[least], outputs[first]
    for i in range(lanes):
        place = (wanted[i] - origin) * density + (least + 0.5)
        rungs[i] = np.int32(min(place, last) if place > least else least)
    for i in range(0 if even else lanes):
        while rungs[i] < last and 2 * wanted[i] > menu[rungs[i]] + menu[rungs[i] + 1]:
            rungs[i] += 1
        while rungs[i] > least and 2 * wanted[i] < menu[rungs[i]] + menu[rungs[i] - 1]:
            rungs[i] -= 1
    for i in range(lanes if how == GATED else 0):
        rungs[i] = rungs[i] if outputs[first + 1, i] > 0 else 0


@_compiled
def _set(variables: Any, values: Any, decision: int, rungs: Any, r: Any, first: int) -> None:
    """Write a decision's variable, and those that follow it, to their registers."""
    for variable in range(len(variables)):
        if variables[variable, 0] == decision:
            out, menu = r[first + variable], values[variables[variable, 1] :]
            for i in range(len(rungs)):
                out[i] = menu[np.uint32(rungs[i])]


@_compiled
def _hold_to_constraints(program: Program, kind: int, rungs: Any, r: Any, first: int) -> int:
    """Lower each decision in turn, by bisection, until its constraints hold. Count what fails."""
    checks, lanes, broken = program.checks[kind], r.shape[1], 0
    for decision in range(len(checks)):
        start, end, excess = checks[decision, 0], checks[decision, 1], r[checks[decision, 2]]
        if start == end:
            continue
        own, low, high = rungs[decision], np.zeros(lanes, np.int32), rungs[decision].copy()
        moved = True
        while moved:
            _execute(program.code, program.numbers, start, end, r)
            moved = False
            for i in range(lanes):
                if excess[i] <= 1e-9:
                    low[i] = own[i]
                else:
                    high[i] = max(own[i] - 1, low[i])
                middle = (low[i] + high[i] + 1) // 2
                moved |= middle != own[i]
                own[i] = middle
            _set(program.variables[kind], program.values, decision, own, r, first)
    for decision in range(len(checks)):
        _execute(program.code, program.numbers, checks[decision, 0], checks[decision, 1], r)
        for i in range(lanes if checks[decision, 0] < checks[decision, 1] else 0):
            broken += not r[checks[decision, 2], i] <= 1e-9
    return broken


@_compiled
def _mixed(seed: Any) -> Any:
    """A well-mixed function of a 64-bit number (the finaliser of SplitMix64)."""
    seed = (seed ^ (seed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    seed = (seed ^ (seed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return seed ^ (seed >> np.uint64(31))


@_compiled
def _spread(source: Any, target: Any) -> None:
    """Copy each entry of `source` to an equal run of `target`, unless it is NaN."""
    run = len(target) // len(source)
    for j in range(len(source)):
        if not np.isnan(source[j]):
            for i in range(j * run, (j + 1) * run):
                target[i] = source[j]


@_compiled
def simulate(
    program: Program,
    draws: Draws,
    weights: Weights,
    shuffles: Any,
    blocks: Any,
    states: Any,
    forced: Any,
    results: Any,
    ends: Any,
    chosen: Any,
) -> int:
    """Step blocks of paths through the periods, and count the constraints that could not be met.

    In each period a block's paths take one aligned run of the Sobol sample, in a random order. So
    each path meets independent noise, while the block as a whole is stratified.

    Args:
        program, draws, weights: See their classes.
        shuffles: [order, path]: orders in which paths may take a run of the sample.
        blocks: [block, 3]: the first period, the policy and the seed.
        states: [block, entry, start]: the paths are divided equally among the starts.
        forced: [block, decision, case]: first decisions as positions in menus, or NaN; likewise.
        results: [block, step, output, path]: filled with the reward, and outcomes if there is room.
        ends, chosen: Unless empty, filled with the last states and with the first decisions.
    """
    size, lanes, hidden = states.shape[1], shuffles.shape[1], weights.inner.shape[1]
    first_noise = 1 + size + program.variables.shape[1]
    r, following = np.zeros((program.registers, lanes)), np.empty((size, lanes))
    layer = np.zeros((max(size + hidden, 1), lanes), np.float32)
    outputs = np.empty((weights.outer.shape[1], lanes), np.float32)
    rungs, rows = np.zeros((len(program.decisions), lanes), np.int32), np.empty(lanes, np.uint32)
    inner_bias, broken, constrained = weights.inner_bias, 0, program.checks.any()
    for block in range(len(blocks)):
        period, policy, seed = blocks[block, 0], blocks[block, 1], np.uint64(blocks[block, 2])
        for entry in range(size):
            _spread(states[block, entry], following[entry])
        for step in range(results.shape[1]):
            kind = program.kind[period]
            for entry in range(size):
                for i in range(lanes):
                    r[1 + entry, i] = following[entry, i]
                for i in range(lanes):
                    layer[entry, i] = following[entry, i]

            if hidden:
                np.dot(weights.inner[policy], layer[:size], layer[size:])
            for unit in range(hidden):
                row, bias = np.uintp(size + unit), inner_bias[policy, period, unit]
                for i in range(lanes):
                    value = layer[row, i] + bias
                    layer[row, i] = value if value > 0 else np.float32(0)
            np.dot(weights.outer[policy], layer, outputs)
            for output in range(len(outputs)):
                row, bias = outputs[output], weights.outer_bias[policy, period, output]
                for i in range(lanes):
                    row[i] += bias
            for decision in range(len(rungs)):
                start, length = program.menus[kind, decision, 0], program.menus[kind, decision, 1]
                how, first = program.decisions[decision, 0], program.decisions[decision, 1]
                _read(how, program.values[start : start + length], outputs, first, rungs[decision])
                if step == 0:
                    _spread(forced[block, decision], rungs[decision])
                _set(
                    program.variables[kind], program.values, decision, rungs[decision], r, 1 + size
                )
            if constrained:
                broken += _hold_to_constraints(program, kind, rungs, r, 1 + size)
            for decision in range(len(rungs) if step == 0 and len(chosen) else 0):
                for i in range(lanes):
                    chosen[block, decision, i] = rungs[decision, i]

            random = _mixed(_mixed(seed) + np.uint64(step))
            order = shuffles[(random >> np.uint64(32)) % np.uint64(len(shuffles))]
            mask, start = np.uint32(random & np.uint64(draws.size - 1)), draws.starts[kind]
            for i in range(lanes):
                rows[i] = (order[i] ^ mask) + start
            for decision in range(len(rungs)):
                own, stride = rungs[decision], program.menus[kind, decision, 2] * draws.size
                for i in range(lanes if stride else 0):
                    rows[i] += own[i] * stride
            for noise in range(draws.values.shape[1]):
                out, column = r[first_noise + noise], draws.values[:, noise]
                for i in range(lanes):
                    out[i] = column[rows[i]]

            end = program.lines[kind, 1 if results.shape[2] == 1 else 2]
            _execute(program.code, program.numbers, program.lines[kind, 0], end, r)
            for entry in range(size):
                source = np.uintp(program.outputs[kind, entry])
                for i in range(lanes):
                    following[entry, i] = r[source, i]
            for output in range(results.shape[2]):
                source = np.uintp(program.outputs[kind, size + output])
                for i in range(lanes):
                    results[block, step, output, i] = r[source, i]
            period = program.after[period]
            if period < 0:
                break
        for entry in range(size if len(ends) else 0):
            for i in range(lanes):
                ends[block, entry, i] = following[entry, i]
    return broken
