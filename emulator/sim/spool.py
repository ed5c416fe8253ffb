"""Where a bitstream is kept while it arrives."""

import io
import mmap
import tempfile
from typing import IO

from subnyq.emulator.core.bitstream import Bytes
from subnyq.emulator.sim.ports import Samples
from subnyq.errors import ToolError

_LARGEST_IN_MEMORY = 1 << 25


class Spool:
    """Collects bytes in memory, and moves them to a temporary file once they are many."""

    def __init__(self) -> None:
        self._file: IO[bytes] = io.BytesIO()

    def __call__(self, block: Samples) -> None:
        data = block.values.tobytes()
        try:
            if isinstance(self._file, io.BytesIO) and self._file.tell() > _LARGEST_IN_MEMORY:
                data, self._file = self._file.getvalue() + data, tempfile.TemporaryFile()  # noqa: SIM115
            self._file.write(data)
            self._file.flush()
        except OSError as error:
            raise ToolError(f"cannot hold the bitstream in a temporary file: {error}") from None

    def delivered(self) -> Bytes:
        """All that has arrived. It ends the spool."""
        with self._file as file:
            if isinstance(file, io.BytesIO):
                return file.getvalue()
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
