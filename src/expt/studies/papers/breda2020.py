"""The tables and figures of Breda and Mestria (2020), on generated instances of the same sizes."""

import math
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from expt.output.canvas import INK, canvas, legend_below
from expt.output.drawings import draw
from expt.output.maps import describe
from expt.output.page import Section
from expt.solvers.teitz_bart import STRANDED
from expt.studies.outcome import Finished
from expt.studies.papers.forms import AS_PUBLISHED, by_form, closing_sections
from expt.studies.papers.published import printed

WARNING = (
    "These instances are not the paper's own, which it did not publish. They are generated with the same sizes, so "
    "only the pattern of gaps and times can be compared, not the costs."
)
MARGINS = (
    "The paper gives no margin of capacity over demand, and the gap between the two assignments depends on it more "
    "than on anything else. So the tables are made at each margin, and none is taken for the paper's. A gap is of the "
    "instances on which both assignments gave a plan: the greedy one may strand a point."
)
NOT_MADE = [
    "Figure 7's caption is lost, so which instance of Table 4 it shows is not known. The largest is drawn.",
    "The printed Figure 5 is a picture without its figures, so only its mean, which the text gives, is drawn.",
    "Tables 1 and 3 and Figures 1 to 4 are the input and the method, and no result.",
]
KEYS = ("points", "scenario", "max_cell_kva", "seed")
CAPTIONS = {2: "45 instances", 4: "with new loads"}
FIRST = 5  # instances of Table 2, which differ only in their coordinates
Pairs = dict[tuple[object, ...], dict[str, Finished]]  # each instance's jobs, by their assignment


def _pairs(jobs: list[Finished]) -> Pairs:
    found: Pairs = {}
    for job in jobs:
        values = job.config.values["network"] | {"scenario": job.config.keys.scenario}
        instance = tuple(values.get(key) for key in KEYS)
        found.setdefault(instance, {})[job.config.values["solver"].get("assignment")] = job
    return found


def _jobs_of(instance: dict[str, Any], pairs: Pairs) -> dict[str, Finished]:
    return pairs.get(tuple(instance[key] for key in KEYS), {})


def _figures(jobs: dict[str, Finished]) -> dict[str, Any]:
    """One instance's row. A greedy order that strands a point has no cost, though our form then repairs it."""
    if not {"exact", "gillett_johnson"} <= set(jobs):
        return {}
    exact = jobs["exact"].result
    greedy = jobs["gillett_johnson"].result
    exact_cost = exact.total_cost if exact.feasible else math.nan
    greedy_cost = greedy.total_cost if greedy.feasible and STRANDED not in greedy.notes else math.nan
    return {
        "exact_cost": exact_cost,
        "exact_time_s": exact.runtime_s,
        "proved": any("bound proved" in note for note in exact.notes),
        "greedy_cost": greedy_cost,
        "greedy_time_s": greedy.runtime_s,
        "gap_percent": 100 * (greedy_cost / exact_cost - 1),
    }


def _table(number: int, jobs: list[Finished]) -> pd.DataFrame:
    ours, published = map(_pairs, by_form(jobs))
    rows = []
    for instance in printed("breda2020")[f"table_{number}"]:
        own = _figures(_jobs_of(instance, ours))
        theirs = {f"as_published_{name}": value for name, value in _figures(_jobs_of(instance, published)).items()}
        in_print = {
            f"printed_{key}": instance.get(key, math.nan) for key in ("gap_percent", "exact_time_s", "greedy_time_s")
        }
        if own or theirs:
            rows.append({"instance": instance["instance"]} | own | in_print | theirs)
    return pd.DataFrame(rows)


def _gaps(tables: dict[float, pd.DataFrame]) -> pd.DataFrame:
    """Table 2's mean gaps, by margin and form."""
    paper = printed("breda2020")
    first = [instance["instance"] for instance in paper["table_2"][:FIRST]]
    printed_gaps = pd.DataFrame(paper["table_2"]).set_index("instance")["gap_percent"]
    gaps = [("printed", math.nan, printed_gaps)]
    for source, column in [("ours", "gap_percent"), (AS_PUBLISHED, "as_published_gap_percent")]:
        for margin, table in tables.items():
            if column in table:
                gaps.append((source, 100 * margin, table.set_index("instance")[column]))
    return pd.DataFrame(
        {
            "source": source,
            "margin_percent": margin_percent,
            "instances_with_a_gap": gap.count(),
            "mean_gap_percent": gap.mean(),
            "gap_of_the_first_five_percent": gap.reindex(first).mean(),
        }
        for source, margin_percent, gap in gaps
    )


def _times(table: pd.DataFrame) -> Figure:
    figure, axes = canvas()
    names = [instance.split("-dem")[0] for instance in table["instance"]]
    for column, label in [("greedy_time_s", "Ours"), ("as_published_greedy_time_s", AS_PUBLISHED.capitalize())]:
        if column in table:
            axes.plot(names, table[column], "o-", label=label)
    axes.axhline(printed("breda2020")["table_4_mean_greedy_time_s"], ls="--", color=INK, label="The printed mean")
    axes.set(xlabel="Instance", ylabel="Time of the heuristic (s)", ylim=(0, None))
    legend_below(figure, ncols=3)
    return figure


def _pictures(table_4: pd.DataFrame, jobs: list[Finished]) -> dict[str, Figure]:
    """Figures 5 to 7. A map is of the published form, if that gave a plan."""
    figures = {"Figure 5: the time of the heuristic on the instances of Table 4": _times(table_4)}
    ours, published = map(_pairs, by_form([job for job in jobs if job.result.feasible]))
    instances = printed("breda2020")["table_4"]
    for number, instance in [(6, instances[0]), (7, instances[-1])]:
        for source, pairs in [(AS_PUBLISHED, published), ("ours", ours)]:
            if job := _jobs_of(instance, pairs).get("gillett_johnson"):
                [figure] = draw(describe(job.problem, job.design)).values()
                figures[f"Figure {number}: {instance['instance']}, {source}"] = figure
                break
    return figures


def sections(jobs: list[Finished]) -> list[Section]:
    by_margin: dict[float, list[Finished]] = {}
    for job in jobs:
        by_margin.setdefault(job.config.values["network"].get("capacity_margin", 0.0), []).append(job)
    found: list[Section] = []
    second_tables = {}
    for margin, own in by_margin.items():
        is_first = not found
        section = Section(f"With a margin of {100 * margin:g}%", folded=not is_first)
        for number, caption in CAPTIONS.items():
            table = _table(number, own)
            if table.empty:
                continue
            name = f"Table {number}" if is_first else f"Table {number} at {100 * margin:g}%"
            section.tables[f"{name}: {caption}"] = table
            if number == 2:
                second_tables[margin] = table
            elif is_first and own[0].config.keys.report:
                section.figures.update(_pictures(table, own))
        found.append(section)
    lingo = "Where the paper has no gap, LINGO found no solution in 1,000 s."
    tables = {"Table of gaps: the greedy assignment above the exact one, in Table 2": _gaps(second_tables)}
    head = Section("The paper's tables", [WARNING, MARGINS, lingo], tables=tables)
    return [head, *found, *closing_sections(jobs, NOT_MADE)]
