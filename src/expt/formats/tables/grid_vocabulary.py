"""The tables of an electrical network, and their columns, by the names that people give them."""

from dataclasses import replace

from expt.formats.tables import vocabulary as shared
from expt.formats.tables.equipment_vocabulary import CABLE_TYPES, UNIT_TYPES
from expt.formats.tables.reliability_vocabulary import FAILURES, KIND, LINE_DEVICES, SERVED, UNIT_DEVICES
from expt.formats.tables.vocabulary import (
    ACTIVE,
    DEMAND,
    ID,
    LENGTH,
    MVA,
    Column,
    Schema,
    figures,
    flags,
    joined,
    names,
)

# Units that the reader converts, as they depend on a base, a length or a voltage, are worth 1 here.
PU = {"pu": 1.0}
REACTIVE = {"kvar": 1.0, "mvar": 1e3, "var": 1e-3}
OHM = {"ohm": 1.0, "ohm_per_km": 1.0, **PU, "ohm_per_m": 1e3, "ohm_per_mi": 1 / 1.609344, "ohm_per_kft": 1 / 0.3048}
PER_KM = {unit: worth for unit, worth in OHM.items() if "per" in unit}
KV = {"kv": 1.0, "v": 1e-3}
PERCENT = {"percent": 1.0, "": 1.0}

_NUMBER = "no nr num number id i idx index code"
_BUS = "bus busid busbar node nodeid barra barramento nodo nudo noeud knoten 节点 节点号 节点编号 母线 母线编号"
_END = "bus node end nd barra no nodo busno busid nodeno nodeid busnumber nodenumber endbus endnode busname"
_BRANCH = "line branch br section segment linha ramo linea rama"
COST = names("cost price investment custo preco investimento coste costo precio inversion")
_CONDUCTOR = "conductor conductortype cable condutor tipodecondutor tipocondutor tipodeconductor cabo"
_VOLTAGE = names("voltage v vn vnom basekv nominalvoltage tensao tensaonominal tension tensionnominal voltaje")
_ACTIVE = "p active real activepower realpower"
_REACTIVE = "q reactive reactivepower"
_LOAD = "load l d demand dem carga"
_GENERATION = "g gen generation generator generated dg pv geracao generacion"
SLACK = names("slack ref reference swing source substation sl")  # as the type of a bus or a generator

NAME = Column("name", names("name nome nombre label"), also=joined("bus node line branch load", "name"))
BUS = Column("bus", names(_BUS) | joined("bus node", _NUMBER), also=names(f"{ID} busname nodename atbus buses nodes"))
IN_SERVICE = flags("in_service", names("inservice emservico enservicio"), also=names("status"))
P = replace(
    shared.P,
    units=ACTIVE | PU,
    also=joined(_ACTIVE, _LOAD) | names(f"{_ACTIVE} pc puissanceactive wirkleistung 有功 有功功率 有功负荷 负荷有功"),
)
Q = Column(
    "q",
    names(
        "q qd ql demq reactivepower reactiveload potenciareativa potenciareactiva demandareativa "
        f"demandareactiva {DEMAND}"
    ),
    REACTIVE | PU,
    joined(_REACTIVE, _LOAD) | names(f"{_REACTIVE} puissancereactive blindleistung 无功 无功功率 无功负荷 负荷无功"),
)
FACTOR = figures("power_factor", names("powerfactor pf fp cosphi fatordepotencia factordepotencia"))
POWER = (P, Q, replace(shared.S, also=joined("s", "load demand")), FACTOR)
_FED_IN = names("generation gen dg pv solar wind geracao generacion")
GENERATION = (
    Column("generation", joined(_ACTIVE, _GENERATION) | _FED_IN, ACTIVE | PU),
    Column("generation_q", joined(_REACTIVE, _GENERATION) | _FED_IN, REACTIVE | PU),
    Column("capacitor", names("capacitor capacitors capacitorbank qcap qsh qshunt qinj"), REACTIVE | PU),
)
RATING = Column(
    "max_current",
    names(
        "maxcurrent imax ampacity rating capacity current correntemaxima corrientemaxima corrente corriente "
        "ampacidade ampacidad capacidade capacidad"
    ),
    {"a": 1.0, "ka": 1e3},
    joined("i current", "max maximum limit lim rated rating nom capacity") | names("limit thermallimit linecapacity"),
)
MAX_LOADING = Column("max_loading", names("maxloading loadinglimit"), PERCENT)
_RATED = names("rating capacity smax maxs sn snom srated rate ratea limit thermallimit linecapacity ratedpower")
R = Column(
    "r",
    names("r resistance resistencia widerstand 电阻 支路电阻 线路电阻"),
    OHM,
    joined("r resistance", f"{_BRANCH} ij 1") | names("res"),
)
X = Column(
    "x",
    names("x reactance reatancia reactancia reaktanz 电抗 支路电抗 线路电抗"),
    OHM,
    joined("x reactance", f"{_BRANCH} ij 1 l"),
)
CLOSED = flags(
    "closed",
    names("closed status state inservice fechada fechado cerrada cerrado estado situacao emservico enservicio"),
    also=joined("status state", f"{_BRANCH} switch initial normal") | names("isclosed normallyclosed"),
)
SWITCH_END = Column("switch_end", names("switchend"))
ALLOWED = flags("allowed", names("allowed worksallowed permitted permitido"))
TRENCH = figures(
    "trench_per_km",
    joined(
        "trench trenchcost trenchprice trenching digging vala zanja", "perkm km porkm eurkm eurperkm usdkm usdperkm"
    ),
)
START_YEAR = figures("start_year", names("startyear firstyear fromyear anoinicial anodeinicio"))
PROFILE = Column("profile", names("profile profilename loadprofile perfil profil lastprofil"))
Q_PROFILE = Column("q_profile", names("qprofile reactiveprofile"))
FOLLOWING = (PROFILE, Q_PROFILE, Column("generation_profile", names("generationprofile genprofile")))
KA = {"ka": 1.0, "a": 1e-3}
_FAULT_LEVEL = names("faultlevel shortcircuit shortcircuitlevel niveldecurtocircuito niveldecortocircuito")

BUSES = Schema(
    "buses",
    names("buses bus busbars nodes node barras barramentos nos nodos nudos noeuds knoten 节点 母线"),
    (
        BUS,
        NAME,
        *POWER,
        *GENERATION,
        *shared.PLACE,
        Column("voltage", _VOLTAGE, KV, names("base vbase basevoltage un voltagelevel ratedvoltage")),
        Column("min_voltage", joined("min", "v vm voltage"), PU | {"": 1.0}),
        Column("max_voltage", joined("max", "v vm voltage"), PU | {"": 1.0}),
        Column(
            "max_fault", names("maxfault maxfaultlevel maxfaultcurrent faultlimit faultrating breakingcapacity"), KA
        ),
        START_YEAR,
        Column("type", names("type tipo bustype nodetype buscode")),
        flags("internal", names("internal")),
        Column("source", names("source issource slack isslack")),
        *SERVED,
        *FOLLOWING,
        replace(IN_SERVICE, also=frozenset()),
    ),
    marks=("p", "s", "voltage"),
)
BUS_LOADS = replace(
    BUSES,
    name="loads",
    names=shared.LOAD_SHEETS,
    columns=(*BUSES.columns[:-1], IN_SERVICE, figures("scaling", names("scaling"))),
    marks=("p", "s"),
)
FROM_BUS = Column(
    "from_bus",
    names(
        "frombus from fromnode fbus send bus1 de barrade debarra origem barraorigem barradeorigem "
        "barrainicial desde origen barraorigen nodoorigen nodoinicial"
    ),
    also=joined("from f fr send sending sn start source parent upstream begin i", _END)
    | names("sending start source parent fb node1 bus0 busa nodea i fromid ni")
    | names("sb inbus codigoorigen von vonknoten dari daribus 首节点 首端节点 起始节点 首端 起点")
    | names("depart noeuddedepart noeuddepart noeudamont amont"),
)
TO_BUS = Column(
    "to_bus",
    names(
        "tobus to tonode tbus recv bus2 para barrapara parabarra destino barradestino barradedestino "
        "barrafinal hasta nododestino nodofinal"
    ),
    also=joined("to t recv rec rc receive receiving recieving end target child downstream destination j", _END)
    | names("receiving receive recieving end target child tb node2 busb nodeb j toid nf")
    | names("rb outbus codigodestino nach nachknoten ke kebus 末节点 末端节点 终止节点 末端 终点")
    | names("arrivee noeuddarrivee noeudarrivee noeudaval aval"),
)
LINES = Schema(
    "lines",
    names(
        "lines line branches branch routes linhas ramos trechos circuitos lineas ramas tramos "
        "lignes troncons leitungen 支路 线路"
    ),
    (
        Column(
            "line",
            names(
                f"line lineid branch linha ramo trecho circuito linea rama tramo {ID} "
                "ligne troncon 支路 支路号 支路编号"
            ),
        ),
        FROM_BUS,
        TO_BUS,
        Column(
            "length",
            names("length len l distance comprimento extensao distancia longitud largo longueur lange 长度 线路长度"),
            LENGTH | {"ft": 0.0003048, "mi": 1.609344},
            joined("length", _BRANCH),
        ),
        replace(NAME, also=NAME.also | joined(_BRANCH, _NUMBER)),
        Column(
            "conductor",
            names(f"{_CONDUCTOR} existingconductor condutorexistente conductorexistente"),
            also=names("linecode linetype cabletype stdtype"),
        ),
        R,
        X,
        Column("b", names("b susceptance charging bsh"), {"us": 1.0, "us_per_km": 1.0} | PU),
        Column("g", names("g conductance"), {"us": 1.0, "us_per_km": 1.0} | PU),
        Column("c", names("c capacitance"), {"nf": 1.0, "nf_per_km": 1.0, "uf": 1e3, "uf_per_km": 1e3}),
        CLOSED,
        flags("existing", names("existing exists built existente existe")),
        flags("open", names("open isopen normallyopen tie istie tieline tieswitch")),
        flags(
            "switchable",
            names("switchable switch hasswitch manobravel chaveavel chave maniobrable conmutable seccionable"),
        ),
        SWITCH_END,
        flags("coupler", names("coupler")),
        figures("turns_ratio", names("turnsratio")),
        Column("turns_shift", names("turnsshift"), {"degree": 1.0, "deg": 1.0}),
        RATING,
        Column("rating", _RATED, MVA),
        MAX_LOADING,
        ALLOWED,
        TRENCH,
        Column("voltage", _VOLTAGE | names("base vbase"), KV),
        Column("bus", names("bus node") | joined("bus node", "no number id load")),  # of the row's load
        *POWER,
        *GENERATION,
        KIND,
        *FAILURES,
        *LINE_DEVICES,
        *SERVED,
        *FOLLOWING,
    ),
    marks=("from_bus", "to_bus"),
)
TIES = replace(LINES, name="ties", names=names("tie ties tieline tielines tieswitches tiebranches"), marks=())
ROUTES = replace(
    LINES,
    name="routes",
    names=names("routes newroutes candidates candidateroutes candidatelines newlines plannedlines"),
    marks=(),
)
AT_TAP_ENDS = ("vk_min", "vk_max", "vkr_min", "vkr_max")
TRANSFORMERS = Schema(
    "transformers",
    names("transformers transformer trafos trafo transformadores"),
    (
        Column("transformer", names(f"transformer transformerid trafo transformador {ID}")),
        NAME,
        Column("hv_bus", joined("hv primary high", "bus node"), also=FROM_BUS.names | FROM_BUS.also),
        Column("lv_bus", joined("lv secondary low", "bus node"), also=TO_BUS.names | TO_BUS.also),
        Column("rating", _RATED | names("s size power rated potencia"), MVA),
        Column("hv", names("hv vnhv vhv primary primaryvoltage hvvoltage v1"), KV),
        Column("lv", names("lv vnlv vlv secondary secondaryvoltage lvvoltage v2"), KV),
        Column("vk", names("vk uk z vsc ucc impedance"), {"percent": 1.0, "pu": 100.0}),
        Column("vkr", names("vkr ukr ur r vscr"), {"percent": 1.0, "pu": 100.0}),
        Column("copper", names("copper copperloss loadloss loadlosses pk pcu"), ACTIVE),
        Column("iron", names("iron ironloss pfe p0 noloadloss noloadlosses"), ACTIVE),
        Column("i0", names("i0 noloadcurrent"), PERCENT),
        MAX_LOADING,
        ALLOWED,
        figures("units", names("units parallel count")),
        figures("derating", names("derating df")),
        Column("shift", names("shift phaseshift"), {"degree": 1.0, "deg": 1.0}),
        Column("tap_side", names("tapside")),
        figures("tap_position", names("tapposition tappos tap")),
        *(figures(f"tap_{end}", names(f"tap{end}")) for end in ("neutral", "min", "max")),
        Column("tap_step", names("tapstep"), {"percent": 1.0}),
        figures("tap_step_degree", names("tapstepdegree")),
        flags("tap_ignored", names("tapignored")),
        flags("on_load", names("onload oltc autotap")),
        Column("set_point", names("setpoint"), PU),
        Column("deadband", names("deadband"), PU),
        Column("tap_by_case", names("tapbycase")),
        Column("regulated_bus", names("regulatedbus")),
        figures("tap_steps", names("tapsteps")),
        *(figures(f"{side}_turns", names(f"{side}turns")) for side in ("hv", "lv")),
        *(Column(key, names(key.replace("_", "")), {"percent": 1.0}) for key in AT_TAP_ENDS),
        SWITCH_END,
        CLOSED,
        *FAILURES,
        *UNIT_DEVICES,
    ),
    marks=("vk",),
)
GENERATORS = Schema(
    "generators",
    names("generators generator generation gens gen sgen dg dgs der pv geradores geracao generadores generacion"),
    (
        BUS,
        NAME,
        replace(P, also=P.also | GENERATION[0].names | names("size capacity rating output")),
        replace(Q, also=Q.also | GENERATION[1].names),
        Column("kind", names("kind type generatortype technology tipo")),
        figures("scaling", names("scaling")),
        START_YEAR,
        IN_SERVICE,
        replace(PROFILE, also=FOLLOWING[2].names),
        Q_PROFILE,
        Column("cap", names("cap feedincap feedinlimit exportlimit"), ACTIVE),
        flags("curtailable", names("curtailable")),
    ),
    marks=(),
)
SHUNTS = Schema("shunts", names("shunts shunt"), (BUS, NAME, P, Q, IN_SERVICE), marks=())
CAPACITORS = Schema(
    "capacitors",
    names("capacitors capacitor capacitorbanks capacitores"),
    (BUS, NAME, replace(Q, also=GENERATION[2].names | names("qc size rating")), IN_SERVICE),
    marks=(),
)
CASES = Schema(
    "cases",
    names("cases casos"),
    (
        BUS,
        Column("case", names("case caso scenario hour")),
        *POWER,
        *GENERATION[:2],
        Column("source", names("source"), PU),
        figures("rating_share", names("ratingshare")),
        Column("min_voltage", names("minvoltage"), PU),
        Column("max_voltage", names("maxvoltage"), PU),
    ),
    marks=(),
)
STAGES = Schema(
    "stages",
    names("stages estagios etapas"),
    (BUS, figures("stage", names("stage estagio etapa"), also=names("period")), *POWER, *GENERATION[:2]),
    marks=(),
)
SUPPLIES = Schema(
    "substations",
    shared.SUBSTATION_SHEETS | names("slack extgrid"),
    (
        Column("bus", BUS.names, also=names(f"{shared.SUBSTATION} id no")),
        NAME,
        Column("capacity", names("capacity rating capacidade capacidad potencia"), MVA),
        Column("cost", COST, {"usd": 1.0, "kusd": 1e3}),
        flags("existing", names("existing exists built existente existe")),
        Column("voltage", _VOLTAGE, PU, names("vm")),
        Column("angle", names("angle va"), {"degree": 1.0, "deg": 1.0}),
        Column("fault_level", _FAULT_LEVEL | names("shortcircuitpower sk ssc sscmax scc"), MVA),
        Column("fault_current", _FAULT_LEVEL | names("faultcurrent shortcircuitcurrent ik ikss isc icc"), KA),
        figures("r_over_x", names("roverx rx rxratio rxmax")),
        shared.CURRENCY,
    ),
    marks=("capacity", "existing"),
)
CONDUCTORS = Schema(
    "conductors",
    names("conductors conductor cables condutores cabos conductores linecodes linetypes"),
    (
        Column("conductor", names(f"{_CONDUCTOR} type tipo {ID}"), also=names("linecode linetype cabletype")),
        RATING,
        replace(R, units=PER_KM),
        replace(X, units=PER_KM),
        Column("cost", COST, {"usd_per_km": 1.0}),
        shared.CURRENCY,
    ),
    marks=("max_current",),
)
RECONDUCTORING = Schema(
    "reconductoring",
    names("reconductoring recondutoramento reconductorado reconductoramiento repotenciacion"),
    (
        Column(
            "from_conductor",
            names(
                "fromconductor from de desde docondutor decondutor condutorde condutoratual condutororigem "
                "deconductor conductoractual conductororigen"
            ),
        ),
        Column(
            "to_conductor",
            names(
                "toconductor to para hasta paracondutor condutorpara condutornovo condutordestino aconductor "
                "conductornuevo conductordestino"
            ),
        ),
        Column("cost", COST, {"usd_per_km": 1.0}),
    ),
    marks=(),
)
# What a catalogue says of the branches of another tool's file. It has the names of a network's tables, and no ends.
ROUTE_TERMS = Schema(
    "routes",
    names("routes lines transformers"),
    (
        Column("branch", names("branch branchid line lineid transformer transformerid trafo id")),
        Column("kind", names("kind")),
        ALLOWED,
        TRENCH,
    ),
    marks=(),
)

PATHS = replace(
    LINES,
    names=LINES.names | names("edges paths roads arestas aristas"),
    columns=(*LINES.columns[:3], replace(LINES.columns[3], units=shared.ANY_LENGTH)),
)

ELECTRICAL = (
    *(LINES, TIES, ROUTES, TRANSFORMERS, BUSES, BUS_LOADS, GENERATORS, SHUNTS, CAPACITORS),
    *(CASES, STAGES, SUPPLIES, CONDUCTORS, RECONDUCTORING),
)
SCHEMAS = (shared.LOADS, shared.SUBSTATIONS, *ELECTRICAL, CABLE_TYPES, UNIT_TYPES, shared.POINTS, PATHS)
