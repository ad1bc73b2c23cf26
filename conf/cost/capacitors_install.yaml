# Which banks pay in a year, if each bus with banks has a price?
defaults:
  - capacitors
  - _self_

name: capacitors_install
installation_usd: 1000  # for each bus with banks
