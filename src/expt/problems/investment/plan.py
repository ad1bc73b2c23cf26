"""A programme as JSON, the rules that it must keep, and its tables and sentences."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from expt.errors import InputError, Message, counted
from expt.measures.works.sites import Measures, Sites
from expt.networks.grid import KVA
from expt.operation.assessment import Assessment, measures_of
from expt.problems.investment.model import Programme
from expt.problems.plans import Written, shaped
from expt.problems.works import bill
from expt.problems.works.problem import Reinforcement
from expt.problems.works.reasons import NOT_NEEDED

NOT_YET = "nothing would break yet: it is done early, for a later year"


class InvestmentPlan(Written):
    years: list[dict[str, Any]]


def in_order(plans: list[Measures]) -> Programme:
    """The plans with their works in the order in which they are done, so that a new branch keeps its place."""
    place = {
        site: number for number, site in enumerate(dict.fromkeys(site for plan in plans for site in sorted(plan.works)))
    }
    return tuple(
        replace(plan, works=dict(sorted(plan.works.items(), key=lambda pair: place[pair[0]]))) for plan in plans
    )


def parse(years: list[Reinforcement], plan: object, subject: str) -> Programme:
    written = shaped(InvestmentPlan, plan, subject).years
    if len(written) != len(years):
        what = f"it has {counted(len(written), 'year')}"
        raise InputError(subject, [Message(what, f"give {len(years)}, or set cost.years={len(written)}")])
    return in_order(
        [year.parse(own, f"year {k} of {subject}") for k, (year, own) in enumerate(zip(years, written, strict=True))]
    )


def undone(instance: Sites, design: Programme) -> list[str]:
    """A sentence for each work that a later year lacks, or has otherwise."""
    found = []
    for year, (earlier, later) in enumerate(pairwise(design), 1):
        changed = [site for site, work in earlier.works.items() if later.works.get(site) != work]
        for site in dict.fromkeys([*changed, *(site for site in earlier.regulators if site not in later.regulators)]):
            found.append(f"year {year} changes the works on {instance.label(site)}, which are built and must stay")
    return found


def works_table(years: list[Reinforcement], design: Programme) -> pd.DataFrame:
    """Each measure in its year, with the worst violation of that year without it."""
    rows = []
    for number, (year, earlier, plan) in enumerate(zip(years, (Measures(), *design), design, strict=False)):
        rows += [{"year": number, **work} for work in year.bill(plan, earlier).to_dict("records")]
    table = pd.DataFrame(rows, columns=["year", *bill.COLUMNS]).astype({"year": "Int64"})
    is_early = (table["without_it"] == NOT_NEEDED) & (table["year"] < len(years) - 1)
    return table.assign(without_it=table["without_it"].mask(is_early.astype(bool), NOT_YET))


def years_table(spending: pd.DataFrame, discount: np.ndarray, each: list[Assessment]) -> pd.DataFrame:
    """What each year spends, and its extremes over its cases."""
    states = [found.judged for found in each]
    measures = [pd.DataFrame(measures_of(own)) for own in states]
    total = spending.sum(axis=1)
    table = pd.DataFrame(
        {
            "year": range(len(states)),
            **{part: spending[part] for part in spending},
            "spending": total,
            "present_value": (total * discount).round(2),
            "peak_load_kw": [max(KVA * state.case.load_pu.real.sum() for state in own) for own in states],
            "peak_generation_kw": [max(KVA * state.case.generation_pu.real.sum() for state in own) for own in states],
            "min_voltage_pu": [own["min_voltage_pu"].min() for own in measures],
            "max_voltage_pu": [own["max_voltage_pu"].max() for own in measures],
            "max_loading_percent": [own["max_loading_percent"].max() for own in measures],
        }
    )
    if studies := [found.year for found in each if found.year]:
        every = [study.criteria.snapshots for study in studies]
        table["peak_load_kw"] = [KVA * own.load.total_pu().real.max() for own in every]
        table["peak_generation_kw"] = [KVA * own.generation.total_pu().real.max() for own in every]
        table["energy_loss_mwh"] = [study.energy_loss_mwh for study in studies]
        table["hours_beyond_limits"] = [study.hours_beyond_limits for study in studies]
    return table


def _uncapitalised(sentence: str) -> str:
    return sentence[0].lower() + sentence[1:]


def actions(instance: Sites, design: Programme) -> list[str]:
    """What to build in each year, and then what to switch and set in each."""
    built = []
    settings = []
    for year, (earlier, plan) in enumerate(zip((Measures(), *design), design, strict=False)):
        built += [f"Year {year}: {_uncapitalised(each)}" for each in bill.work_sentences(instance, plan, earlier)]
        if sentences := bill.setting_sentences(instance, plan, earlier):
            settings.append(f"Year {year}: {'; '.join(map(_uncapitalised, sentences))}")
    return built + settings
