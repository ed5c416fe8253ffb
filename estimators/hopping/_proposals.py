"""All the moves that are worth a try from a fit, and the room in which kernels work them out."""

import numpy as np

from subnyq._numeric import BoolArray, ComplexArray, FloatArray, IntArray
from subnyq.estimators.hopping import _moves
from subnyq.estimators.hopping._pair_moves import pair_moves
from subnyq.estimators.hopping._record import Window
from subnyq.estimators.hopping._table import CARRIER, CHIRP, COLUMN, EDIT_FIELDS, TONE_FIELDS


class Proposer:
    """For one window, whose tones may start and stop only at `borders`."""

    def __init__(self, window: Window, borders: IntArray, off_grid: bool, paired: bool) -> None:
        dictionary, samples = window.dictionary, len(window.y)
        count = len(dictionary.carriers)
        columns = np.zeros((count, TONE_FIELDS))
        columns[:, CARRIER], columns[:, CHIRP] = dictionary.carriers, dictionary.chirps
        columns[:, COLUMN] = np.arange(count)
        self._grid = window.basis.conj(), columns, borders
        self._seen = np.concatenate(((0,), window.present.cumsum()))[borders]
        self._rules, self._paired = (dictionary.step, off_grid), paired
        self._edits = np.empty((512, EDIT_FIELDS))
        self._tone, self._gone = np.zeros(TONE_FIELDS), np.zeros(TONE_FIELDS)
        longest = max(samples, count, int(dictionary.step * samples) + 8)
        self._waves = np.empty((4, longest), complex)
        self._running = np.empty((len(borders), count), complex)
        self._winners = np.empty((2 * (samples // _moves.STRETCH + 1), TONE_FIELDS + 1))

    def __call__(
        self,
        tones: tuple[FloatArray, ComplexArray, ComplexArray, ComplexArray],
        instants: IntArray,
        due: BoolArray,
    ) -> FloatArray:
        """The edits near the `due` borders, for a table with its atoms, amplitudes and residual."""
        table, residual, borders = tones[0], tones[3], self._grid[2]
        where, room = (due, *self._rules), (self._tone, self._gone, self._waves)
        indices = np.empty(len(table) + 32, np.int64)
        while True:
            edits = self._edits
            used = _moves.timing_moves(edits, 0, table, instants, due, self._tone, indices)
            used = _moves.carrier_moves(edits, used, *tones, *self._grid, *where, *room)
            used = _moves.regrouping_moves(edits, used, *tones, borders, *where, *room, indices)
            used = _moves.new_tones(
                edits, used, residual, *self._grid, self._seen, instants, *where,
                self._waves, self._running, self._winners,
            )  # fmt: skip
            if self._paired:
                used = pair_moves(edits, used, *tones, *self._grid, self._seen, due, self._running)
            if used <= len(edits):
                return edits[:used]
            self._edits = np.empty((2 * used, EDIT_FIELDS))
