"""The tables and columns that are understood, by their names in English, Portuguese and Spanish."""

from dataclasses import dataclass, field, replace


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


@dataclass(frozen=True)
class Column:
    key: str
    names: frozenset[str]
    # For each unit as our own headers spell it, what one of it is worth in the first. "" is no unit.
    units: dict[str, float] = field(default_factory=lambda: {"": 1.0})

    def header(self, unit: str) -> str:
        return f"{self.key}_{unit}" if unit else self.key


@dataclass(frozen=True)
class Schema:
    name: str
    names: frozenset[str]
    columns: tuple[Column, ...]  # the first is the id
    marks: tuple[str, ...]  # keys of the columns that tell it from other tables, if its name does not


LENGTH = {"km": 1.0, "m": 1e-3}
ACTIVE = {"kw": 1.0, "mw": 1e3, "w": 1e-3}
APPARENT = {"kva": 1.0, "mva": 1e3, "va": 1e-3}
MVA = {"mva": 1.0, "kva": 1e-3}

_ID = "id name nome nombre code codigo cod no n num number numero identificador label"
_DEMAND = (
    "demand load power peak peakdemand peakload maxdemand demanda carga potencia demandamaxima demandapico"
    " demandadeponta demandapunta consumo"
)
_SUBSTATION = "substation subestacao subestacion se sub substationid idsubestacao idsubestacion"

X = Column("x", _names("x coordx xcoord coordenadax xcoordinate east easting leste este utmx"), LENGTH)
Y = Column("y", _names("y coordy ycoord coordenaday ycoordinate north northing norte utmy"), LENGTH)
LONGITUDE = Column("longitude", _names("longitude longitud lon long lng"), {"": 1.0, "deg": 1.0})
LATITUDE = Column("latitude", _names("latitude latitud lat"), {"": 1.0, "deg": 1.0})
PLACE = (X, Y, LONGITUDE, LATITUDE)
P = Column(
    "p",
    _names(f"p pd pl demp activepower activeload potenciaativa potenciaactiva demandaativa {_DEMAND}"),
    ACTIVE,
)
S = Column("s", _names(f"s sd apparentpower potenciaaparente {_DEMAND}"), APPARENT)
LOAD = Column(
    "load",
    _names(
        "load loadid loadname point carga idcarga ponto punto centrodecarga customer consumer cliente village"
        f" localidade localidad bus barra node {_ID}"
    ),
)
LOAD_SHEETS = _names(
    "loads load points point demand demands customers consumers cargas carga pontos puntos demanda demandas"
    " clientes consumidores centrosdecarga loadcentres loadcenters demandpoints"
)
SUBSTATION_SHEETS = _names(
    "substations substation subestacoes subestacao subestaciones subestacion se ses sources fontes fuentes"
)

LOADS = Schema(
    "loads",
    LOAD_SHEETS,
    (
        LOAD,
        *PLACE,
        P,
        S,
        Column(
            "substation",
            _names(
                f"{_SUBSTATION} fedby suppliedby connectedto currentsubstation existingsubstation"
                " subestacaoalocada subestacaoatual subestacionactual subestacionasignada alimentadapor"
            ),
        ),
    ),
    marks=("p", "s"),
)
SUBSTATIONS = Schema(
    "substations",
    SUBSTATION_SHEETS,
    (
        Column("substation", _names(f"{_SUBSTATION} {_ID}")),
        *PLACE,
        Column(
            "transformer",
            _names(
                "transformer transformersize transformerrating unitsize transformador trafo"
                " potenciadotransformador potenciadeltransformador potenciatransformador potenciatrafo"
                " capacidadedotransformador capacidaddeltransformador potenciaunitaria"
            ),
            MVA,
        ),
        Column(
            "transformers",
            _names(
                "transformers units numberoftransformers ntransformers nooftransformers transformercount"
                " transformadores trafos numerodetransformadores ndetransformadores nodetransformadores"
                " ntransformadores quantidadedetransformadores cantidaddetransformadores unidades"
            ),
        ),
        Column(
            "max_added_transformers",
            _names(
                "maxaddedtransformers maxadded addedtransformers maxadditionaltransformers spareslots"
                " additionaltransformers maxtransformadoresadicionais transformadoresadicionais maxadicionais"
                " maxtransformadoresadicionales transformadoresadicionales maxadicionales"
                " maximodetransformadoresadicionais maximodetransformadoresadicionales"
            ),
        ),
    ),
    marks=("transformer", "transformers"),
)

_BUS = "bus busid busbar node nodeid barra barramento no nodo nudo"
_COST = _names("cost price investment custo preco investimento coste costo precio inversion")
_CONDUCTOR = "conductor conductortype cable condutor tipodecondutor tipocondutor tipodeconductor cabo"
_VOLTAGE = _names("voltage v vn vnom basekv nominalvoltage tensao tensaonominal tension tensionnominal voltaje")
_RESISTANCE, _REACTANCE = _names("r resistance resistencia"), _names("x reactance reatancia reactancia")
PER_KM = {"ohm_per_km": 1.0, "ohm_per_m": 1e3}
Q = Column(
    "q",
    _names(
        "q qd ql demq reactivepower reactiveload potenciareativa potenciareactiva demandareativa "
        f"demandareactiva {_DEMAND}"
    ),
    {"kvar": 1.0, "mvar": 1e3, "var": 1e-3},
)
POWER = (P, Q, S, Column("power_factor", _names("powerfactor pf fp cosphi fatordepotencia factordepotencia")))
RATING = Column(
    "max_current",
    _names(
        "maxcurrent imax ampacity rating capacity current correntemaxima corrientemaxima corrente corriente "
        "ampacidade ampacidad capacidade capacidad"
    ),
    {"a": 1.0, "ka": 1e3},
)

BUSES = Schema(
    "buses",
    _names("buses bus busbars nodes barras barramentos nos nodos nudos") | LOAD_SHEETS,
    (Column("bus", _names(f"{_BUS} {_ID}")), *POWER, *PLACE, Column("voltage", _VOLTAGE, {"kv": 1.0, "v": 1e-3})),
    marks=("p", "s"),
)
LINES = Schema(
    "lines",
    _names("lines line branches routes linhas ramos trechos circuitos lineas ramas tramos"),
    (
        Column("line", _names(f"line lineid branch linha ramo trecho circuito linea rama tramo {_ID}")),
        Column(
            "from_bus",
            _names(
                "frombus from fromnode fbus send bus1 de barrade debarra origem barraorigem barradeorigem "
                "barrainicial desde origen barraorigen nodoorigen nodoinicial"
            ),
        ),
        Column(
            "to_bus",
            _names(
                "tobus to tonode tbus recv bus2 para barrapara parabarra destino barradestino barradedestino "
                "barrafinal hasta nododestino nodofinal"
            ),
        ),
        Column("length", _names("length len l distance comprimento extensao distancia longitud largo"), LENGTH),
        Column("conductor", _names(f"{_CONDUCTOR} existingconductor condutorexistente conductorexistente")),
        Column("r", _RESISTANCE, {"ohm": 1.0, "ohm_per_km": 1.0}),
        Column("x", _REACTANCE, {"ohm": 1.0, "ohm_per_km": 1.0}),
        Column(
            "closed",
            _names(
                "closed status state inservice fechada fechado cerrada cerrado estado situacao emservico enservicio"
            ),
        ),
        Column(
            "switchable",
            _names("switchable switch hasswitch manobravel chaveavel chave maniobrable conmutable seccionable"),
        ),
        RATING,
        *POWER,
    ),
    marks=("from_bus", "to_bus"),
)
SUPPLIES = Schema(
    "substations",
    SUBSTATION_SHEETS,
    (
        Column("bus", _names(f"{_BUS} {_SUBSTATION} id")),
        Column("capacity", _names("capacity rating capacidade capacidad potencia"), MVA),
        Column("cost", _COST, {"usd": 1.0, "kusd": 1e3}),
        Column("existing", _names("existing exists built existente existe")),
        Column("voltage", _VOLTAGE, {"pu": 1.0}),
    ),
    marks=("capacity", "existing"),
)
CONDUCTORS = Schema(
    "conductors",
    _names("conductors conductor cables condutores cabos conductores"),
    (
        Column("conductor", _names(f"{_CONDUCTOR} type tipo {_ID}")),
        RATING,
        Column("r", _RESISTANCE, PER_KM),
        Column("x", _REACTANCE, PER_KM),
        Column("cost", _COST, {"usd_per_km": 1.0}),
    ),
    marks=("max_current",),
)
RECONDUCTORING = Schema(
    "reconductoring",
    _names("reconductoring recondutoramento reconductorado reconductoramiento repotenciacion"),
    (
        Column(
            "from_conductor",
            _names(
                "fromconductor from de desde docondutor decondutor condutorde condutoratual condutororigem "
                "deconductor conductoractual conductororigen"
            ),
        ),
        Column(
            "to_conductor",
            _names(
                "toconductor to para hasta paracondutor condutorpara condutornovo condutordestino aconductor "
                "conductornuevo conductordestino"
            ),
        ),
        Column("cost", _COST, {"usd_per_km": 1.0}),
    ),
    marks=(),
)

# Which sites are best does not depend on the units, so here a figure may come without one.
_ANY_LENGTH = LENGTH | {"": 1.0}
POINTS = Schema(
    "points",
    LOAD_SHEETS,
    (
        Column("point", LOAD.names),
        replace(X, units=_ANY_LENGTH),
        replace(Y, units=_ANY_LENGTH),
        LONGITUDE,
        LATITUDE,
        P,
        S,
        Column("demand", _names("demand demanda weight peso")),
        Column("capacity", _names("capacity capacidade capacidad"), APPARENT | ACTIVE | {"": 1.0}),
        Column("existing", _names("existing exists built existente existe")),
        Column("allowed", _names("allowed candidate eligible permitido candidato elegivel")),
    ),
    marks=("p", "s", "demand"),
)
PATHS = replace(
    LINES,
    names=LINES.names | _names("edges paths roads arestas aristas"),
    columns=(*LINES.columns[:3], replace(LINES.columns[3], units=_ANY_LENGTH)),
)

SCHEMAS = (LOADS, SUBSTATIONS, BUSES, LINES, SUPPLIES, CONDUCTORS, RECONDUCTORING, POINTS, PATHS)

YES = _names("yes y true 1 10 x sim s si verdadeiro verdadero closed fechada fechado cerrada cerrado on")
NO = _names("no n false 0 00 nao falso open aberta aberto abierta abierto off")
TOTALS = _names("total totals totais totales sum soma suma grandtotal totalgeral totalgeneral subtotal")
NOTES = _names("note notes nota notas source fonte fuente obs observacao observacoes exported generated end")
