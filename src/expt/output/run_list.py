"""The list of a sweep's jobs or a study's trials in MLflow: a saved view of it, and the address that opens that."""

import os
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from expt.config.schema import Config
from expt.interrupts import Interrupt
from expt.output import tracking

LOCAL_UI = "http://127.0.0.1:5000"
MAX_PARAMETER_COLUMNS = 12
NAME_COLUMN = "attributes.`Run Name`"
NAME_WIDTH = 300  # pixels
COLUMN_WIDTH = 160
COST = "total_cost.mean"
FIGURES = [COST, "total_cost.best", "total_cost.std", "feasible_share", "near_best_iteration", "runtime_s"]


@dataclass(frozen=True)
class RunList:
    name: str
    tags: Mapping[str, str]  # that every run in the list has
    parameters: Sequence[str]  # that tell the runs apart
    shown_tags: Sequence[str]

    def save(self, config: Config, record: tracking.Record) -> None:
        """Store the view in MLflow. The record must still be open."""
        columns = [f"metrics.`{name}`" for name in FIGURES]
        columns += [f"params.`{name}`" for name in self.parameters[:MAX_PARAMETER_COLUMNS]]
        columns += [f"tags.`{name}`" for name in self.shown_tags]
        view = {
            "searchFilter": " and ".join(f"tags.{name} = '{value}'" for name, value in self.tags.items()),
            "orderByKey": f"metrics.`{COST}`",
            "orderByAsc": True,
            "selectedColumns": columns,
            "columnOrder": [NAME_COLUMN, *columns],
            "columnWidths": {NAME_COLUMN: NAME_WIDTH} | dict.fromkeys(columns, COLUMN_WIDTH),
        }
        tracking.save_view(config, record, self.name, view)

    def directions(self, config: Config, record: tracking.Record, interrupt: Interrupt) -> list[str]:
        """What to print, once the record is closed. Nothing, if there is no such list."""
        if interrupt.signal or not config.keys.tracking.enabled:
            return []
        home = tracking.home_of(record, interrupt)
        if home is None:
            return []
        uri, experiment = home
        page = f"/#/experiments/{experiment}/runs?workflowType=machine_learning&viewStateShareKey={self.name}"
        if uri.startswith(("http://", "https://")):
            server = re.sub("://[^/]*@", "://", uri).rstrip("/")
            return [f"In MLflow, from the cheapest: {server}{page}"]
        if uri.startswith(("databricks", "uc")):  # a workspace has pages of its own
            return []
        command = ["mlflow", "ui"]
        if config.keys.tracking.uri or os.environ.get("MLFLOW_TRACKING_URI"):
            command += ["--backend-store-uri", tracking.without_password(uri)]
        return [f"In MLflow, from the cheapest (start it with `{shlex.join(command)}`): {LOCAL_UI}{page}"]
