"""The check sum of a packet."""

from binascii import crc_hqx

CRC_POLYNOMIAL = 0x1021
CRC_INITIAL = 0xFFFF


def crc16(data: bytes) -> int:
    """CRC-16/CCITT-FALSE: most significant bit first, no final XOR; ``123456789`` gives 0x29B1."""
    return crc_hqx(data, CRC_INITIAL)
