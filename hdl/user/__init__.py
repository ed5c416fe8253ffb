"""Users' own Verilog, VHDL and MyHDL as the core of a design."""
