"""Draws docs/images/budget.png."""

from pathlib import Path

import subnyq

if __name__ == "__main__":
    results = subnyq.budget(
        "wideband",
        {"clock.jitter": "1ps..100ps:log", "adc.bits": "5..9"},
        "nmse_aligned_db<=-25",
        min_yield=0.95,
        confirm=200,
        set={"signal.snr_db": 30},
        estimators="vamp",
    )
    results.plot().savefig(Path(__file__).parents[1] / "images" / "budget.png", dpi=130)
