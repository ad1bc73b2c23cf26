# capacitors, with a price for each bus that has banks
defaults:
  - capacitors
  - _self_

name: capacitors_install
installation_usd: 1000  # for each bus with banks
