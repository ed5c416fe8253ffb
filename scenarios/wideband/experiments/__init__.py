"""The thesis's experiments of chapters 3 and 4, and the same estimators behind the emulated AIC.

A claimed figure reproduces if our 95% interval reaches it. A claimed ranking reproduces if the
mean difference over the same problems has the claimed sign.
"""

from subnyq.scenarios.claims import Experiment
from subnyq.scenarios.wideband.experiments import borders, hardware, noiseless, noisy

EXPERIMENTS = (
    Experiment("success", "Success against M (Figs. 3.5 and 4.1)", noiseless.success),
    Experiment("iterations", "Rounds of reweighting (Figs. 3.1 and 3.2)", noiseless.iterations),
    Experiment("models", "Other signal models (Figs. 3.4, 3.8 and 3.9)", noiseless.models),
    Experiment("prior", "Prior support (Fig. 3.10)", noiseless.prior),
    Experiment("noise", "Error in noise (Figs. 3.11 and 4.3)", noisy.noise),
    Experiment("borders", "Unknown borders (Fig. 4.4)", borders.unknown_borders),
    Experiment("sensing", "Spectrum sensing (Figs. 3.13 and 3.14)", noisy.sensing),
    Experiment("aic", "Every estimator on the emulated AIC", hardware.success_table),
    Experiment("roc", "Occupancy decisions from the bitstream", hardware.occupancy_roc),
)
