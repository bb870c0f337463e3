"""Walker's alias method, and the sampling loops that are built on it.

A table has a power-of-two length, and packs each cell into one word: the acceptance threshold in
the high bits, the alias in the low ones. One random word then makes one draw.
"""

import numpy as np
from numpy.typing import NDArray

from tcellsweep.engine.compiled import Floats, Words, kernel

HalfWords = NDArray[np.uint32]

_LANES = 64  # Generators; enough for any vector unit.
_BUFFER = 8 * _LANES  # Words that are drawn ahead.


def alias_table(masses: Floats) -> Words:
    """A table that draws index i with probability proportional to max(masses[i], 0)."""
    padded = np.zeros(1 << (masses.size - 1).bit_length())
    np.maximum(masses, 0.0, out=padded[: masses.size])
    padded *= padded.size / padded.sum()
    return _pair_cells(padded)


def fresh_state(rng: np.random.Generator) -> Words:
    """The states of new SFC64 generators, one for each lane of `_fill`."""
    return np.asarray(rng.bit_generator.random_raw(4 * _LANES))


def short_table(masses: Floats, values: Floats) -> tuple[HalfWords, Floats]:
    """For `sum_values`, which draws with half words: thresholds, and two values for each cell.

    Rounding the distribution function to 2**-32 makes every threshold exact in half a word.
    """
    steps = np.round(np.cumsum(masses) / masses.sum() * 2.0**32)
    table = alias_table(np.diff(steps, prepend=0))
    padded = np.zeros(table.size)
    padded[: values.size] = values
    own_and_alias = np.column_stack([padded, padded[table & np.uint64(table.size - 1)]])
    return (table >> np.uint64(32)).astype(np.uint32), own_and_alias.ravel()


@kernel
def _pair_cells(shares: Floats) -> Words:
    size = shares.size
    mask = np.uint64(size - 1)
    table = np.empty(size, np.uint64)
    # One array holds both of Vose's stacks: light cells from the front, heavy ones from the back.
    stacks = np.empty(size, np.int64)
    light, heavy = 0, size
    for cell in range(size):
        table[cell] = np.uint64(cell)
        if shares[cell] < 1.0:
            stacks[light] = cell
            light += 1
        else:
            heavy -= 1
            stacks[heavy] = cell
    while light > 0 and heavy < size:
        cell, donor = stacks[light - 1], stacks[heavy]
        table[cell] = (np.uint64(shares[cell] * 2.0**64) & ~mask) | np.uint64(donor)
        shares[donor] = max(0.0, (shares[donor] + shares[cell]) - 1.0)
        if shares[donor] < 1.0:
            stacks[light - 1] = donor
            heavy += 1
        else:
            light -= 1
    return table


@kernel
def _fill(state: Words, words: Words, count: int) -> None:
    """At least `count` words of Doty-Humphrey's SFC64, from lanes that advance as a vector."""
    for block in range((count + _LANES - 1) // _LANES):
        for lane in range(_LANES):
            a, b = state[lane], state[_LANES + lane]
            c, counter = state[2 * _LANES + lane], state[3 * _LANES + lane]
            word = a + b + counter
            state[lane] = b ^ (b >> np.uint64(11))
            state[_LANES + lane] = c + (c << np.uint64(3))
            state[2 * _LANES + lane] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + word
            state[3 * _LANES + lane] = counter + np.uint64(1)
            words[np.uint64(block * _LANES + lane)] = word


@kernel
def _pick(table: Words, word: np.uint64) -> np.uint64:
    mask = np.uint64(table.size - 1)
    cell = word & mask
    entry = table[cell]
    # Arithmetic, because a branch here would be mispredicted half of the time.
    rejected = np.uint64(0) - np.uint64(word >= entry)
    return np.uint64(cell ^ ((cell ^ entry) & mask & rejected))


@kernel
def draw_indices(table: Words, state: Words, size: int) -> Words:
    words = np.empty(size + _LANES, np.uint64)
    _fill(state, words, size)
    for i in range(size):
        words[i] = _pick(table, words[i])
    return words[:size]


@kernel
def weigh_index_sums(
    first: Words, second: Words, third: Words, weights: Floats, state: Words, size: int
) -> tuple[int, float, float]:
    """Draw from three tables and look up the weight of the sum: hits, sum, sum of squares."""
    words = np.empty(3 * _BUFFER, np.uint64)
    hits, total, squares = 0, 0.0, 0.0
    for done in range(0, size, _BUFFER):
        _fill(state, words, words.size)
        for i in range(min(_BUFFER, size - done)):
            a, b, c = words[i], words[_BUFFER + i], words[2 * _BUFFER + i]
            weight = weights[_pick(first, a) + _pick(second, b) + _pick(third, c)]
            hits += weight > 0.0
            total += weight
            squares += weight * weight
    return hits, total, squares


@kernel
def sum_within_cells(table: Words, cells: Floats, state: Words, size: int, count: int) -> Floats:
    """`size` sums of `count` draws, each uniform within its cell.

    A row of `cells` is a cell's lower end and its width over 2**12.
    """
    words = np.empty(_BUFFER, np.uint64)
    used = _BUFFER
    sums = np.empty(size)
    for i in range(size):
        total = 0.0
        for _ in range(count):
            if used == _BUFFER:
                _fill(state, words, _BUFFER)
                used = 0
            word = words[used]
            used += 1
            cell = _pick(table, word)
            # These bits are above any index, and too low to sway the acceptance.
            position = np.int64((word >> np.uint64(16)) & np.uint64(0xFFF))
            total += cells[cell, 0] + cells[cell, 1] * position
        sums[i] = total
    return sums


@kernel
def _value(thresholds: HalfWords, values: Floats, half_word: np.uint32) -> float:
    cell = np.uint64(half_word) & np.uint64(thresholds.size - 1)
    return float(values[cell + cell + np.uint64(half_word >= thresholds[cell])])


@kernel
def sum_values(
    thresholds: HalfWords, values: Floats, state: Words, size: int, count: int
) -> Floats:
    """`size` sums of `count` draws from a `short_table`, a lane's worth of sums at a time."""
    words = np.empty(2 * _LANES, np.uint64)
    halves = words.view(np.uint32)
    sums = np.zeros(size + _LANES)
    for start in range(0, size, _LANES):
        block, lanes = sums[start:], min(_LANES, size - start)
        for _ in range(count // 4):
            _fill(state, words, words.size)
            for i in range(lanes):
                a = _value(thresholds, values, halves[i])
                b = _value(thresholds, values, halves[_LANES + i])
                c = _value(thresholds, values, halves[2 * _LANES + i])
                d = _value(thresholds, values, halves[3 * _LANES + i])
                block[i] += (a + b) + (c + d)
        for _ in range(count % 4):
            _fill(state, words, _LANES)
            for i in range(lanes):
                block[i] += _value(thresholds, values, halves[i])
    return sums[:size]
