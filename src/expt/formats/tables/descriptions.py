"""The names of columns that describe an element, or hold results, and so cannot change the network."""

import re

from expt.formats.tables.spelling import UNITS, squeeze, words
from expt.formats.tables.vocabulary import ID, names

DESCRIBING = names(
    f"{ID} names nr idx index row serial sno sr sl fid gid objectid uuid guid ref reference tag alias title "
    "note notes comment comments remark remarks description desc info obs observacao observacoes observaciones "
    "descricao descripcion comentario comentarios nota notas bemerkung "
    "owner operator address street town city village district region area zone feeder site location municipality "
    "postcode country manufacturer make supplier vendor colour color style layer asset inspected inspection "
    "created modified updated edited author geometry geom wkt shape unnamed customers clientes consumidores "
    "elevation altitude latitude longitude"
)
_RESULTS = re.compile(r"res(ult)?s?\b|(line |branch )?loss(es)?\b|losses\b|perdas\b|perdidas\b")


def is_description(header: str) -> bool:
    """A header with a unit, such as "Feeder load (kW)", is a figure whatever else it says."""
    parts = words(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", header))
    if not parts or _RESULTS.match(" ".join(parts)):
        return True
    if any(part in UNITS and len(part) > 1 for part in parts[1:]):
        return False
    return squeeze(header) in DESCRIBING or parts[-1] in DESCRIBING or parts[0] in ("unnamed", "shape", "asset")
