"""Saving a network that was held in memory, so that its run can be repeated."""

import json
import math
import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd

from expt.config.schema import Config
from expt.formats.held import LABEL, Content
from expt.formats.sources import File
from expt.formats.tables.sheets import Cell
from expt.output.files import claim, write
from expt.output.xlsx import xlsx


def _json(content: Content) -> str:
    pandapower = sys.modules.get("pandapower")  # whoever holds one of its networks has imported it
    if pandapower and isinstance(content.net, pandapower.pandapowerNet):
        return pandapower.to_json(content.net)
    return json.dumps(
        {
            name: each.to_json(orient="split", double_precision=15) if isinstance(each, pd.DataFrame) else each
            for name, each in content.net.items()
        },
        default=str,
    )


def _exact(cell: Cell) -> Cell:
    """A workbook holds 16 digits of a number, so one that needs 17 is saved as text."""
    if isinstance(cell, float) and math.isfinite(cell) and float(f"{cell:.16g}") != cell:
        return repr(float(cell))
    return cell


def _workbook(content: Content) -> bytes:
    return xlsx({sheet.name: [list(map(_exact, row)) for row in sheet.rows] for sheet in content.sheets})


def with_input_saved(config: Config, content: Content, folder: Path) -> Config:
    """The same config, with its network in a file. An earlier input in the folder is never written over."""
    path = claim(folder.absolute() / "input", False) / f"{LABEL}.{'json' if content.is_pandapower else 'xlsx'}"
    write(path, _json(content) if content.is_pandapower else _workbook(content))
    keys = config.network.model_dump(exclude_unset=True) | {"path": str(path)}
    return replace(
        config,
        network=File.model_validate(keys),
        values=config.values | {"network": {"_target_": f"{File.__module__}.{File.__name__}"} | keys},
        overrides=[*config.overrides, f"network.path={path}"],
    )
