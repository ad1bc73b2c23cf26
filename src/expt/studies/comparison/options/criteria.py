"""Warnings of options that were not held to the same cases and limits."""

from collections.abc import Mapping

from expt.config.identity import as_text
from expt.errors import listed
from expt.operation.planning import LimitKeys
from expt.studies.comparison.options.flows import is_of_a_year, load_by_case, loads_in_print, stored_margins
from expt.studies.comparison.options.selection import as_typed, shortened
from expt.studies.comparison.stored_runs import StoredRun

# Keys of a cost. Each is compared among the options that have it.
LIMIT_KEYS = (*LimitKeys.model_fields, "enforce_voltage", "enforce_ratings", "enforce_limits", "max_dark_kw")
CASE_KEYS = (
    *("cases", "default_cases", "levels", "outages", "profiles"),
    *("years", "growth_per_year", "generation_growth_per_year"),
)
MAX_CASES_NAMED = 4


def _grouped(texts: Mapping[str, str]) -> dict[str, list[str]]:
    """The names of the options, by their text."""
    groups: dict[str, list[str]] = {}
    for name, text in texts.items():
        groups.setdefault(text, []).append(name)
    return groups


def _counts(key: str, cost: Mapping[str, object]) -> bool:
    """Where nothing grows, the years only say for how long lost energy is paid."""
    return key in cost and (key != "years" or "curtailment" not in cost or "growth_per_year" in cost)


def _by_keys(options: dict[str, StoredRun], keys: tuple[str, ...]) -> list[str]:
    found = []
    for key in keys:
        values = {name: run.values["cost"][key] for name, run in options.items() if _counts(key, run.values["cost"])}
        groups = _grouped({name: as_text({key: value}) for name, value in values.items()}).values()
        if len(groups) > 1:
            told = [
                f"{'not set' if values[names[0]] is None else shortened(as_typed(values[names[0]]))} in {listed(names)}"
                for names in groups
            ]
            found.append(f"cost.{key} is {'; '.join(told)}")
    return found


def _case_names(run: StoredRun) -> list[str]:
    """Its own cases, and those that only constrain it."""
    margins = None if is_of_a_year(run.result) else stored_margins(run)
    return list(dict.fromkeys([*load_by_case(run.result), *([] if margins is None else margins["case"])]))


def _by_names(options: dict[str, StoredRun]) -> list[str]:
    cases = {name: own for name, run in options.items() if (own := _case_names(run))}
    holders: dict[str, list[str]] = {}
    for name, own in cases.items():
        for case in own:
            holders.setdefault(case, []).append(name)
    groups = _grouped({case: listed(names, len(names)) for case, names in holders.items() if len(names) < len(cases)})
    return [
        f"{listed(own, MAX_CASES_NAMED)} {'is' if len(own) == 1 else 'are'} only in {names}"
        for names, own in groups.items()
    ]


def _by_load(options: dict[str, StoredRun]) -> list[str]:
    found = []
    for case, loads in loads_in_print(options).items():
        groups = _grouped(loads)
        if len(groups) > 1:
            told = "; ".join(f"{kw} kW in {listed(names)}" for kw, names in groups.items())
            found.append(f"the load that is fed in {case} is {told}")
    return found[:MAX_CASES_NAMED]


def differences(options: dict[str, StoredRun]) -> list[str]:
    cases = _by_names(options) + _by_load(options) + _by_keys(options, CASE_KEYS)
    limits = _by_keys(options, LIMIT_KEYS)
    return [f"the cases differ: {each}" for each in cases] + [f"the limits differ: {each}" for each in limits]
