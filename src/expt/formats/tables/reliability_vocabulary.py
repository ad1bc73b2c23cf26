"""The columns that say how branches fail and whom that interrupts, and the words in their cells."""

from expt.formats.tables.vocabulary import ACTIVE, Column, figures, joined, names
from expt.networks.devices import BREAKER, CABLE, FUSE, NO_DEVICE, OVERHEAD, SWITCH, UNSTATED
from expt.networks.grid import TRANSFORMER

# A rate may be of the whole line or of a km, and a time in hours or in minutes, so a header must say which.
FAILURE_STEMS = "failures failurerate faults faultrate outagerate lambda λ falhas taxadefalha fallas tasadefalla"
REPAIR_STEMS = "repair repairtime mttr timetorepair meantimetorepair tempodereparo tiempodereparacion"
_YEARS = ("year", "yr", "a", "annum", "ano")
_PER = ("", "per", "1", "f", "occ", "failures", "failuresper", "por")
_A_YEAR = " ".join(per + year for per in _PER for year in _YEARS)
_A_KM_YEAR = " ".join(
    per + units
    for per in _PER
    for year in _YEARS
    for link in ("", "per", "por")
    for units in (f"km{link}{year}", f"{year}{link}km")
)
_DEVICE = "device protection switchgear dispositivo"

FAILURES = (
    figures("failures_per_year", joined(FAILURE_STEMS, _A_YEAR) | joined("annual yearly", "failures faults")),
    figures("failures_per_km_year", joined(FAILURE_STEMS, _A_KM_YEAR)),
    figures("repair_hours", joined(REPAIR_STEMS, "hours hour h hr hrs inhours horas")),
    figures("repair_minutes", joined(REPAIR_STEMS, "minutes minute min mins inminutes minutos")),
    figures("repair_days", joined(REPAIR_STEMS, "days day d indays dias")),
)
LINE_DEVICES = (
    Column("from_device", joined(_DEVICE, "from atfrom fromend sending start origem origen")),
    Column("to_device", joined(_DEVICE, "to atto toend receiving end destino")),
)
UNIT_DEVICES = (
    Column("hv_device", joined(_DEVICE, "hv primary high"), also=LINE_DEVICES[0].names),
    Column("lv_device", joined(_DEVICE, "lv secondary low"), also=LINE_DEVICES[1].names),
)
KIND = Column("kind", names("kind linekind construction"))
SERVED = (
    figures(
        "customers",
        names("customers consumers clientes consumidores kunden")
        | joined("customers consumers customer", "n no nr num number count noof numberof")
        | names("numerodeclientes numerodeconsumidores"),
    ),
    Column(
        "average",
        names("average avg mean demandamedia cargamedia") | joined("average avg mean", "load loadlevel demand power p"),
        ACTIVE,
    ),
)
# The columns by which a table of lines is known to be for reliability.
TELLING = frozenset(column.key for column in (*FAILURES, *LINE_DEVICES))


def _meanings(words: dict[str, str]) -> dict[str, str]:
    return {word: meaning for meaning, spellings in words.items() for word in spellings.split()}


DEVICE_WORDS = _meanings(
    {
        BREAKER: "breaker circuitbreaker cb recloser autorecloser disjuntor religador reconectador leistungsschalter",
        FUSE: "fuse fuses cutout fusecutout fusivel chavefusivel fusible sicherung",
        SWITCH: "switch disconnector disconnect isolator loadbreakswitch lbs ls ds switchdisconnector "
        "sectionalisingswitch sectionalizingswitch chave seccionadora seccionador trenner",
        NO_DEVICE: "none no solid nenhum nenhuma ninguno keine",
    }
)
KIND_WORDS = _meanings(
    {
        UNSTATED: "line linha linea",
        OVERHEAD: "overhead overheadline ol oh ohl aerea aereo freileitung",
        CABLE: "cable underground undergroundcable cs ug subterranea subterraneo kabel",
        TRANSFORMER: "transformer trafo transformador",
    }
)
