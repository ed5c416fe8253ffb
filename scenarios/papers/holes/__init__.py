"""The experiments of the thesis's sections 5.4 and 6.4, and three that go beyond it."""

from subnyq.scenarios.framework.claims import Experiment
from subnyq.scenarios.papers.holes import beyond, verification, zero_measurement

EXPERIMENTS = (
    Experiment("zmd-degree", "Figure 5.3: ZMD against branch degree", zero_measurement.degree),
    Experiment("zmd-branches", "Figure 5.4: ZMD against measurements", zero_measurement.branches),
    Experiment(
        "zmd-threshold", "Figure 5.5: ZMD against its threshold", zero_measurement.threshold
    ),
    Experiment("zmd-noise", "Figure 5.6: ZMD at a PWZD of 2%", zero_measurement.noise),
    Experiment("nbvb-thresholds", "Figures 6.1 and 6.2: noiseless NB-VB", verification.thresholds),
    Experiment("nbvb-partial", "Figure 6.3: NB-VB beyond its threshold", verification.partial),
    Experiment("nbvb-degree-one", "Figure 6.4: one branch a sub-channel", verification.degree_one),
    Experiment("nbvb-irregular", "Figure 6.5: irregular graphs in noise", verification.irregular),
    Experiment("nbvb-regular", "Figure 6.6: regular graphs in noise", verification.regular),
    Experiment("frames", "Posterior detection over several frames", beyond.frames),
    Experiment(
        "leakage", "Section 5.2: the plain and the windowed front end", beyond.leakage, "bitstream"
    ),
    Experiment(
        "edge-tone", "A tone between a sub-channel's centre and edge", beyond.edge_tone, "bitstream"
    ),
)
