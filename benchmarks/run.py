"""Measure, and write the tables of docs/benchmarks.md. Name some of the tables to write only those."""

import argparse
import contextlib
import re
import tempfile

import baselines
import outages
import peers
import planning
import power_flow
import quality
import reinforcement
import search_speed
import size
import sweep_speed
import waiting
import year
from cases import ROOT
from markdown_table import markdown

PAGE = ROOT / "docs/benchmarks.md"
TABLES = {
    "auto": quality.auto,
    "solvers": quality.solvers,
    "reinforcement": reinforcement.auto,
    "switching": reinforcement.switching,
    "districts": reinforcement.districts,
    "requests": reinforcement.known_requests,
    "studies": reinforcement.studies,
    "reinforcement-general": reinforcement.general,
    "outages": lambda options: outages.against_pandapower(),
    "secure": lambda options: outages.secure(),
    "secure-alone": lambda options: outages.with_less_freedom(),
    "stages": planning.stages,
    "generators": planning.generators,
    "hosting": planning.hosting,
    "year": lambda options: year.speed(),
    "year-memory": lambda options: year.memory(),
    "year-plans": lambda options: year.plans(),
    "large": size.large,
    "peers": peers.against_peers,
    "search": lambda options: search_speed.evaluations_a_second(),
    "baselines": lambda options: baselines.against_peers(),
    "sweep": lambda options: sweep_speed.against_pricing_and_pymoo(),
    "command": waiting.commands,
    "flow": lambda options: power_flow.against_peers(),
    "flow-size": lambda options: power_flow.by_size(),
    "scaling": size.scaling,
    "area": size.area,
}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=list(TABLES), help=", ".join(TABLES))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--case", default="", help="of the large cases, measure only those with this in their name")
    options = parser.parse_args()
    for name in options.tables:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            text = markdown(TABLES[name](options))
        print(f"{name}\n{text}", flush=True)
        before, old, after = re.split(rf"(?s)(?<=<!-- {name} -->\n)(.*?)(?=<!-- end -->)", PAGE.read_text(), maxsplit=1)
        if options.case:
            rows = {line.split("|")[1]: line for line in (old + text).splitlines() if line}
            text = "\n".join(rows.values()) + "\n"
        PAGE.write_text(f"{before}\n{text}\n{after}")
