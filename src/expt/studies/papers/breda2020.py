"""Tables 2 and 4 of Breda and Mestria (2020), on generated instances of the same sizes."""

import pandas as pd

from expt.output.page import Section
from expt.studies.outcome import Finished
from expt.studies.papers.published import printed

WARNING = (
    "These instances are not the paper's own, which it did not publish. They are generated with the same sizes, so "
    "only the pattern of gaps and times can be compared, not the costs."
)
KEYS = ("points", "scenario", "max_cell_kva", "seed")


def sections(jobs: list[Finished]) -> list[Section]:
    paper, found = printed("breda2020"), dict[tuple[object, ...], dict[str, Finished]]()
    for job in jobs:
        values = job.config.values["network"] | {"scenario": job.config.keys.scenario}
        found.setdefault(tuple(values.get(key) for key in KEYS), {})[job.config.values["solver"].get("assignment")] = (
            job
        )
    tables, lines = {}, [WARNING]
    for number, caption in [(2, "Table 2: 45 instances"), (4, "Table 4: with new loads")]:
        rows = []
        for theirs in paper[f"table_{number}"]:
            ours = found.get(tuple(theirs[key] for key in KEYS), {})
            if {"exact", "gillett_johnson"} <= set(ours):
                exact, greedy = ours["exact"].result, ours["gillett_johnson"].result
                rows.append(
                    {
                        "instance": theirs["instance"],
                        "exact_cost": exact.total_cost,
                        "exact_time_s": exact.runtime_s,
                        "proved": any("bound proved" in note for note in exact.notes),
                        "greedy_cost": greedy.total_cost,
                        "greedy_time_s": greedy.runtime_s,
                        "gap_percent": 100 * (greedy.total_cost / exact.total_cost - 1),
                    }
                    | {
                        f"printed_{key}": theirs.get(key, float("nan"))
                        for key in ("gap_percent", "exact_time_s", "greedy_time_s")
                    }
                )
        if rows:
            tables[caption] = table = pd.DataFrame(rows)
            lines.append(
                f"Table {number}: Gillett and Johnson's greedy assignment is {table['gap_percent'].mean():.2f}% "
                "above the exact one on average."
            )
    lines.append(
        f"The paper's mean gap is {paper['mean_gap_percent']}%. Where it has none, LINGO found no solution in 1,000 s."
    )
    return [Section("The paper's tables", lines, tables=tables)]
