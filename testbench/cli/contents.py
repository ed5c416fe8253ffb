"""The commands in the order of ``subnyq --help``, each with the example that ends its help."""

SECTIONS = {
    "Start here": {
        "demo": "--out subnyq-out",
        "init": "my-receiver",
        "list": "monitor",
        "run": "monitor --set emitter.weak.level=-80dBm --set adc.bits=10 --out results",
    },
    "Choose a receiver and its parts": {
        "datasheet": "monitor --vary receiver.kind=demodulator,swept --out sheet",
        "sweep": "monitor --vary adc.bits=6..12 --out study",
        "sensitivity": "monitor --only clock --only adc --out study",
        "budget": "monitor --vary adc.bits=6..12 --require 'nmse_db<=-30' --yield 0.95",
        "report": "study",
        "lineup": "monitor --part lna.toml --level -40dBm",
        "diagram": "monitor --set receiver.kind=mwc --out mwc.png",
    },
    "RTL and boards": {
        "cosim": "receiver.toml --core icarus --vcd core.vcd",
        "hdl export": "wideband --parallel 8 --out rtl",
        "hdl synth": "wideband --parallel 8 --device ecp5",
        "lfsr identify": "chips.csv",
        "design": "--length 127 --message 25..30 --interferer 10..14",
        "device": "wideband --core myhdl",
        "capture": "monitor --out trial.capture --vcd trial.vcd",
        "estimate": "trial.capture --recovered samples.cf32",
    },
    "Recordings and measurements": {
        "inspect": "meters_868M_2400k.cu8",
        "characterize": "sine.csv --rate 125MHz --bits 14",
        "fit": "full.csv low.csv --rate 125MHz --set adc.bits=14 --out adc.toml",
        "calibrate": "left.sigmf middle.sigmf right.sigmf --angles=-30,0,30 --out array.toml",
        "bearings": "covariance.npy --array antennas.csv --set signal.frequency=1575.42MHz",
    },
    "Papers": {
        "reproduce": "doa --out figures",
    },
}
"""For each section, its commands with the arguments of an example."""

EXAMPLES = {
    command: f"subnyq {command} {arguments}"
    for commands in SECTIONS.values()
    for command, arguments in commands.items()
}
