# A solver brings its paper's network, and a network its cost. A benchmark wins over both, and the command line over all.
defaults:
  - _self_
  - cost: siting
  - network: jalilzade38
  - solver: auto
  - benchmark: null
  - experiment: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

scenario: null      # how many to place (siting, pmedian, generation); null: the network's own number
seed: 0             # the same seed gives the same plan
repeats: 1          # run seeds seed ... seed+repeats-1, and keep the best
polish: true        # finish with the problem's local search
encoding: compact   # compact (ours) or paper (the published genome, where it differs)
time_limit_s: null  # for each seed: stop searching and keep the best plan
budget: null        # for each seed: how many plans it may price, in place of iterations, patience and polish
report: true        # write plots and report.html
near_best_percent: 0.1  # near_best_iteration is the first whose best cost is this close to the search's last

tune:
  trials: 0             # Optuna trials, in all, for the study; 0: no tuning
  seeds: 3              # seeds for each trial
  validation_seeds: 10  # fresh seeds on which the winner meets the defaults
  benchmarks: []        # tune one set of parameters over these, such as [siting3,capacitors69]
  held_out: []          # and validate it on these
  study: null           # a name by which to resume or share it; null: made from the config
  storage: null         # a database URL, for several machines; null: a file in outputs/studies/
  space: {}             # each solver's YAML declares its own
  constraints: []       # between parameters, such as "b1 < b"

tracking:
  enabled: true     # record the run in MLflow
  uri: null         # null: MLFLOW_TRACKING_URI, or else ./mlflow.db
  experiment: null  # null: MLFLOW_EXPERIMENT_NAME, or else the network's name

hydra:
  job:
    chdir: false
