"""A board as the core: the serial protocol, its two ends, and the UART bridge for an FPGA."""

from subnyq.hdl.device.host import DeviceCore, device_factory

__all__ = ["DeviceCore", "device_factory"]
