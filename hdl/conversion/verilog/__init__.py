"""Our MyHDL blocks as Verilog for people to read: a module for each block, with its comments.

MyHDL's own converter flattens a design, drops comments and leaves widths to Verilog's rules. Here
every operand is sized explicitly, so the text passes ``verilator --lint-only -Wall``.
"""

from subnyq.hdl.conversion.verilog.modules import verilog_modules as verilog_modules
from subnyq.hdl.conversion.verilog.values import UnsupportedError as UnsupportedError
