# The limits of every electrical cost. Each key here is typed as cost.<key>.
# null: the file's own limit, or else the default below.
min_voltage_pu: ${oc.select:network.min_voltage_pu,null}
max_voltage_pu: ${oc.select:network.max_voltage_pu,null}
max_loading_percent: null
default_band_pu: [0.95, 1.05]
default_low_voltage_band_pu: [0.90, 1.10]
low_voltage_kv: 1  # up to here
default_loading_percent: 100

# The voltage factor c of IEC 60909, by which fault levels are found and held to each bus's max_fault_ka.
voltage_factor: 1.1
low_voltage_factor: 1.1  # where low voltage has a tolerance of 10%; 1.05 where it has 6%
