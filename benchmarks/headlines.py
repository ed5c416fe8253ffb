"""The README's figures, each through the bitstream, with its conditions and what spoils it."""

import sys
import warnings

from _measure import print_table  # isort: skip

import subnyq
from subnyq.testbench.report.tables import interval_cell

SEED = 2029
THESIS = {"signal.real": True, "signal.active": 8, "aic.branches": 10}
EDGE_TONES = {"signal.tones": 10, "signal.tone_offset": 0.5}
# Scenario, estimators, values, metrics and trials.
CASES = (
    ("wideband", "block_sbl", THESIS, ["success"], 100),
    (
        "wideband",
        "block_sbl",
        {**THESIS, "signal.off_grid": 0.25},
        ["success", "nmse_aligned_db"],
        20,
    ),
    ("frugal", "probit", {"link.flip_rate": 0.05}, ["nmse"], 80),
    ("holes", "ep", {}, ["pzd", "pwzd"], 40),
    ("holes", "ep", EDGE_TONES, ["pzd", "pwzd", "tone_miss"], 20),
    ("doa", "spice_ml", {"signal.coherent": True}, ["rmse_deg"], 200),
    ("hopping", "slr_polish", {}, ["missed_acquisition"], 200),
    ("hopping", "slr_polish", {"search.count_known": False}, ["missed_acquisition"], 200),
    ("blocker", ["tabu", "m_sequence"], {}, ["sinad_db"], 10),
    ("blocker", ["tabu", "m_sequence"], {"blocker.offset": 0.25}, ["sinad_db"], 10),
)


def main():
    rows = []
    for name, estimators, values, metrics, trials in CASES:
        run = subnyq.run(
            name, estimators=estimators, set=values, trials=trials, seed=SEED, workers=1
        )
        bounds = run.setup.scenario.bounds(run.settings)
        for row in run.rows:
            figures = [f"{m} {interval_cell(row.metrics[m]).text}" for m in metrics]
            figures += [f"{k} {v:.3g}" for k, v in bounds.get(metrics[0], {}).items()]
            scene, told = run.params_text(values) or "default", "; ".join(row.told) or "nothing"
            rows.append([name, row.estimator, scene, told, "; ".join(figures), trials])
            print(*rows[-1], file=sys.stderr)
    header = ["scenario", "estimator", "scene", "told", "figures", "trials"]
    print_table(f"Through the bitstream, on default hardware; seed {SEED}", header, rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", subnyq.SubnyqWarning)
    main()
