"""Export to an FPGA project, synthesis and timing."""
