"""The fields of pandapower's tables that its reader has no use for."""

from expt.formats.fields import Fields, Unread

_LABELS = "name|type|std_type|zone|geo|coords|origin_.*|subnet|voltlvl|substation|profile|phys_type"
_OPTIMAL_FLOW = "controllable|(min|max)_[pq]_(mw|mvar|kw|kvar)|p_disp_mw|.*capability.*|curve_style"
_SHORT_CIRCUIT = (
    "s_sc_m(in|ax)_mva|rx(_min|_max)?|k|kappa|lrc_pu|generator_type|max_ik_ka|current_source|xdss_pu|rdss_(ohm|pu)"
    "|pg_percent|pt_percent|power_station_(unit|trafo)|endtemp_degree"
)
_ZERO_SEQUENCE = (
    "r0x0_m(in|ax)|x0x_m(in|ax)|[rxcg]0_.*_per_km|vkr?0_.*percent|mag0_.*|si0_hv_partial|vector_group|[xr]n_ohm"
    "|[rxgb](ft|tf|f|t)0_pu"
)
# These count only with an option of runpp, or with a flag, that is itself refused or named in a warning.
_WITH_AN_OPTION = (
    "slack_weight|id_characteristic_table|.*_characteristic|alpha|temperature_degree_celsius|tdpf|wind_.*"
    "|conductor_.*|air_temperature.*|solar_.*|emissivity|r_theta_kelvin_per_mw|mc_joule_per_m_k|reference_temperature.*"
)
_RATED_POWER = "sn_([abc]_)?[mk]va"
_FIELDS_OF_OTHER_STUDIES = "|".join([_OPTIMAL_FLOW, _SHORT_CIRCUIT, _ZERO_SEQUENCE, _WITH_AN_OPTION])

FIELDS = Fields(
    harmless={
        ".*": f"{_LABELS}|{_FIELDS_OF_OTHER_STUDIES}",
        "load|sgen|asymmetric_.*|storage|ext_grid|gen": _RATED_POWER,
        "load": "const_[zi]_([pq]_)?percent",  # read, unless an option turns them off
        "gen": "p_[mk]w|scaling|vn_kv|cos_phi|(min|max)_vm_pu",  # only a slack is taken
        "motor": "cos_phi_n|efficiency_n_percent|vn_kv",
        "storage": "soc_percent|(min|max)_e_[mk]wh|efficiency_percent|self-discharge_percent_per_day",
        "shunt": "max_step",
        "trafo": "tap2_(min|max)",
        "controller": "order|level|initial_run|recycle",
        "loadcases": "study_cases",
    },
    unread={
        "trafo": {
            "leakage_resistance_ratio_hv": Unread(("0.5",), "and the impedance is split evenly between the windings"),
            "leakage_reactance_ratio_hv": Unread(("0.5",), "and the impedance is split evenly between the windings"),
        },
        "trafo3w": {"loss_side": Unread(("hv",), "and the iron losses are put on the high side")},
    },
)
