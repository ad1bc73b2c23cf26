# Which banks and taps pay in a year, if leaving the band has a price?
defaults:
  - capacitors_install
  - _self_

name: capacitors_taps
tap_lines: [14, 28, 36, 54]   # the paper's, for baran69
voltage_violation_usd: 10000  # for each level at which a bus is outside the band
