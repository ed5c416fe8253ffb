"""Size and chip rate of the cores, by Yosys and nextpnr: ``python benchmarks/fpga.py``."""

from tempfile import TemporaryDirectory

from subnyq.hdl.fpga.synthesis import synthesize
from subnyq.scenarios.framework.registry import get_scenario, scenario_names

RUNS = [
    *((name, {"device": "hx8k"}) for name in scenario_names()),
    ("wideband", {"device": "ecp5", "target_mhz": 125}),
    *(
        ("wideband", {"device": "ecp5", "target_mhz": 125, "parallel": 8, "seed": seed})
        for seed in (1, 2, 3)
    ),
]

print("| Core | Part | Seed | LUTs | Flip-flops | Block RAMs | Fmax, MHz | Mchip/s |")
print("|---" * 8 + "|")
for name, options in RUNS:
    scenario = get_scenario(name)
    with TemporaryDirectory() as folder:
        report = synthesize(scenario.core_design(scenario.settings), folder, **options)
    cells = [f"`{report.top}`", report.device, report.seed, report.luts, report.flip_flops]
    cells += [report.block_rams, f"{report.fmax_mhz:.0f}", f"{report.chip_rate / 1e6:.4g}"]
    print("|", " | ".join(map(str, cells)), "|", flush=True)
print(f"\nYosys {report.yosys}. Slowest path of the last: {report.critical_path}.")
