"""Still pictures of a `Map`. Nothing here knows a problem."""

from matplotlib.figure import Figure

from expt.output.drawings.graphs import spending_bars, voltage_profile
from expt.output.drawings.outages import outage_map
from expt.output.drawings.still import still_map
from expt.output.maps.model import Classes, Map, Picture, Profile, Still


def draw_one(model: Map, picture: Picture) -> Figure:
    if isinstance(picture, Still):
        return still_map(model, picture)
    if isinstance(picture, Profile):
        return voltage_profile(picture)
    if isinstance(picture, Classes):
        return outage_map(model, picture)
    return spending_bars(picture)


def draw(model: Map) -> dict[str, Figure]:
    """The map's pictures, by their captions."""
    return {caption: draw_one(model, picture) for caption, picture in model.pictures.items()}
