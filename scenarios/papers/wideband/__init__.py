"""The thesis's experiments of chapters 3 and 4, and its estimators behind the emulated AIC."""

from subnyq.scenarios.framework.claims import Experiment
from subnyq.scenarios.papers.wideband import borders, hardware, lengths, noiseless, noisy

EXPERIMENTS = (
    Experiment("success", "Success against M (Figs. 3.5 and 4.1)", noiseless.success),
    Experiment("iterations", "Rounds of reweighting (Figs. 3.1 and 3.2)", noiseless.iterations),
    Experiment("models", "Other signal models (Figs. 3.4, 3.8 and 3.9)", noiseless.models),
    Experiment("lengths", "Block length (Figs. 3.6 and 4.2)", lengths.block_length),
    Experiment("limit", "The limit M = K at N = 5120 (Fig. 3.7)", lengths.near_the_limit),
    Experiment("prior", "Prior support (Fig. 3.10)", noiseless.prior),
    Experiment("noise", "Error in noise (Figs. 3.11 and 4.3)", noisy.noise),
    Experiment("borders", "Unknown borders (Fig. 4.4)", borders.unknown_borders),
    Experiment("borders-noise", "Unknown borders in noise (Figs. 4.5 and 4.6)", borders.in_noise),
    Experiment("sensing", "Spectrum sensing (Figs. 3.13 and 3.14)", noisy.sensing),
    Experiment("aic", "Every estimator on the emulated AIC", hardware.success_table, "bitstream"),
    Experiment(
        "roc", "Occupancy decisions from the bitstream", hardware.occupancy_roc, "bitstream"
    ),
)
