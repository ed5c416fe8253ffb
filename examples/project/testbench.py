"""Design studies on this project's Verilog. ``python testbench.py`` sizes the ADC."""

from pathlib import Path

import subnyq

RECEIVER = Path(__file__).with_name("receiver.toml")


def error_by_adc_bits(bits, trials=20):
    """The recovery error at each width. ADC_BITS in the Verilog follows the sweep."""
    return subnyq.sweep(RECEIVER, {"adc.bits": bits}, trials=trials, workers=1)


if __name__ == "__main__":
    results = error_by_adc_bits([4, 6, 8, 10, 12])
    for row in results.rows:
        error = row.metrics["nmse_db"]
        bits = row.params["adc.bits"]
        print(f"{bits:2} bits: {error.value:.1f} dB [{error.low:.1f}, {error.high:.1f}]")
    results.plot().savefig("adc_bits.png")
