"""Layout of the arrays that the tone search passes between its kernels.

A *table* has a row for each tone. FIRST and LAST index the window's borders, the samples at which
a tone may start or stop. COLUMN is the dictionary column, or OFF_GRID.

A list of *edits* has the same columns and two more. SLOT is the row that the edit replaces, or
NEW; an edit with LAST <= FIRST deletes it. OPENS is 1 on the first edit of each move.

Compiled kernels freeze these numbers: after changing one, delete the cached kernels.
"""

FIRST, LAST, CARRIER, CHIRP, COLUMN, SLOT, OPENS = range(7)
TONE_FIELDS, EDIT_FIELDS = 5, 7
OFF_GRID = NEW = -1
