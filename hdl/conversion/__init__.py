"""MyHDL blocks as Verilog and VHDL source."""
