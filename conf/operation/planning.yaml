# The operating cases and limits of the planner's costs. Each key here is typed as cost.<key>.
cases: null  # such as [{name:winter,load:1.2,generation:0}]; null: the file's own, or else default_cases
default_cases:  # factors on the file's figures; a case with generation is left out where there is none
  - {name: peak_load, load: 1.0, generation: 0.0}
  - {name: peak_feed_in, load: 0.1, generation: 1.0}

# null: the file's own limit, or else the default below.
min_voltage_pu: ${oc.select:network.min_voltage_pu,null}
max_voltage_pu: ${oc.select:network.max_voltage_pu,null}
max_loading_percent: null
default_band_pu: [0.95, 1.05]
default_low_voltage_band_pu: [0.90, 1.10]
low_voltage_kv: 1  # up to here
default_loading_percent: 100

set_point_pu: 1.025  # of an on-load tap for which the file gives none
deadband_steps: 0.6  # it moves when its bus is further from the set point than this share of a step
