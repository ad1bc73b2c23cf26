# @package _global_
# your own file or folder: network.path=loads.xlsx
defaults:
  - override /cost: siting.yaml  # spelt so, it gives way to check for an electrical network that does not suit it

network:
  _target_: expt.formats.sources.File
  path: null      # a workbook, a CSV file or a folder of them
  kv: null        # the voltage between phases, where the file has none
  source: null    # the source bus, where there is no table of substations
  source_pu: 1.0  # the voltage at the sources, where the file has none
  fault_level_mva: null  # the short-circuit power of the grid above each source, where the file has none
  power_factor: null  # of the loads, where the file has no kvar
  capacity: null  # for pmedian: of every site that has none, in the unit of the demand column
  instance: null  # which, where the file holds several
  tables: {}      # where the figures are, if they are not to be guessed: expt --describe FILE prints it
  columns: {}     # network.columns.<ours>=<theirs>, for headers that are not recognised
  header: {}      # network.header.lines=[from_bus,to_bus,r_ohm,x_ohm], for a table with no header; _ skips a column
  base_mva: null  # the base power, where impedances or powers are in per unit
  crs: null       # such as EPSG:25832: the coordinate system, where the file names none
  snap_m: 0.5     # on a map, lines and points that are as near as this are joined
  number_repeats: false  # true: tell loads of one name apart by their rows
  decimal: null   # point or comma, where the file does not settle what 1,234 is
  encoding: null  # a code page, where the text is not UTF-8, UTF-16 or Windows-1252
