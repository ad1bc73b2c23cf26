# The measures and prices of reinforcement, connection and investment. Each key here is typed as cost.<key>.
defaults:
  - planning@_here_
  - year@_here_
  - _self_

currency: EUR          # of the prices, which are never converted; in another, your tables replace those below
switching: true        # false: leave every switch as it is
switch_price: 100      # for each branch opened or closed
regulator_price: null  # of an on-load tap changer on a transformer that has none; null: not on offer
max_count: 3           # new cables on one route, or new units at one transformer
default_length_km: null  # of a line for which the file gives none; null: it cannot be reinforced
default_rating_a: null   # likewise; null: its loading is not checked
frequency_hz: 50       # for the new cables' charging
forbidden: []          # the ids of the lines and transformers at which nothing may be built, as in [7,12]
committed: null        # a plan, or a works.csv, that is taken as built and is not in the total

# With cost.profiles.
curtailment: 0.0          # the share of its yearly energy that a wind or solar plant may lose to a cap, such as 0.03
curtailment_per_kwh: 0.0  # the price of that energy
years: 10                 # for which it is paid, from year 0
interest_rate: 0.05

# Equipment from SimBench (Meinecke et al. 2020), at the rural prices of dena's distribution grid study (2012).
# A branch takes those of the lowest max_kv that covers it: for a transformer, its low side.
cables:
  - {name: NAYY 4x150, max_kv: 1, r_ohm_per_km: 0.2067, x_ohm_per_km: 0.0804, c_nf_per_km: 830, max_current_a: 270,
     trench_per_km: 51000, price_per_km: 9000}
  - {name: NA2XS2Y 185, max_kv: 12, r_ohm_per_km: 0.161, x_ohm_per_km: 0.110, c_nf_per_km: 406, max_current_a: 358,
     trench_per_km: 60000, price_per_km: 20000}
  - {name: NA2XS2Y 240, max_kv: 24, r_ohm_per_km: 0.122, x_ohm_per_km: 0.112, c_nf_per_km: 304, max_current_a: 421,
     trench_per_km: 60000, price_per_km: 20000}
units:  # the tap is on the high side, with tap_steps each way
  - {name: 630 kVA, max_kv: 1, rating_mva: 0.63, vk_percent: 6, vkr_percent: 1.095, iron_kw: 1.65, i0_percent: 0.262,
     tap_steps: 2, tap_step_percent: 2.5, price: 10000}
  - {name: 40 MVA, max_kv: 1000, rating_mva: 40, vk_percent: 16.2, vkr_percent: 0.34, iron_kw: 18, i0_percent: 0.05,
     tap_steps: 9, tap_step_percent: 1.5, price: 1000000}
catalogue: null  # a folder or workbook with tables cable_types and unit_types, which add to these or replace by name,
                 # and a table routes, with the columns branch, allowed and trench_per_km

# In the search only.
penalty: 1.0e+9     # for each pu by which a squared voltage is out of band, or short of what a rating needs
expected_works: 3   # about this many branches that break nothing get works in a random plan
