# The manual's site, which `make docs` builds with Zensical.
site_name: subnyq
site_description: Hardware-in-the-loop emulator and test bench for sub-Nyquist spectrum sensing
site_dir: site
exclude_docs: |
  /tools/
theme:
  font: false  # nothing is loaded from another host
  features: [navigation.tabs, navigation.footer, content.code.copy, search.highlight]
extra:
  generator: false
extra_css: [site.css]
markdown_extensions:
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.highlight
  - pymdownx.superfences

nav:
  - Home: index.md
  - Tutorials:
      - which-receiver.md
      - Put your RTL in the loop: tutorials/rtl.md
      - Run your recording: tutorials/recording.md
  - Guides:
      - Receivers and parts:
          - datasheet.md
          - sweeps.md
          - setting-budgets.md
          - parts.md
          - converters.md
          - hardware.md
          - receivers.md
      - RTL and boards:
          - cosimulation.md
          - your-hardware.md
          - adapters.md
          - verdicts.md
          - own-bench.md
          - fpga.md
          - device.md
          - regressions.md
      - Files and code:
          - recordings.md
          - extending.md
      - troubleshooting.md
  - Scenarios:
      - monitor:
          - scenarios/monitor.md
          - multiband.md
          - sub-nyquist-receivers.md
      - scenarios/wideband.md
      - scenarios/holes.md
      - scenarios/frugal.md
      - scenarios/doa.md
      - scenarios/hopping.md
      - scenarios/blocker.md
      - headlines.md
      - budgets.md
  - Reference:
      - commands.md
      - parameters.md
      - Python:
          - python.md
          - python/studies.md
          - python/extensions.md
          - python/components.md
          - python/files.md
          - python/estimators.md
      - formats.md
      - timing.md
      - performance.md
      - glossary.md
      - architecture.md
  - Papers:
      - findings.md
      - papers/block-sparse-recovery.md
      - papers/zero-block-detection.md
      - papers/frugal-sensing.md
      - papers/spice.md
      - papers/frequency-hopping.md
      - papers/shaped-sequences.md
