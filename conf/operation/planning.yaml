# The operating cases of every electrical cost. Each key here is typed as cost.<key>.
defaults:
  - limits@_here_
  - _self_

cases: null  # such as [{name:winter,load:1.2,generation:0}]; null: the file's own, or else default_cases
default_cases:  # factors on the file's figures; a case with generation is left out where there is none
  - {name: peak_load, load: 1.0, generation: 0.0}
  - {name: peak_feed_in, load: 0.1, generation: 1.0}

set_point_pu: 1.025  # of an on-load tap for which the file gives none
deadband_steps: 0.6  # it moves when its bus is further from the set point than this share of a step
