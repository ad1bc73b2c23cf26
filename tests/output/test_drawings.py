"""The still pictures."""

import pytest

import expt
from expt.output.canvas import styled
from expt.output.drawings import draw
from expt.output.maps import describe

CASE33 = ["network=matpower", "network.case=case33bw"]


def keys_of(figure):
    return {text.get_text() for text in figure.legends[0].get_texts()}


def test_a_still_has_the_changes_and_the_violations_of_the_live_map():
    problem = expt.load([*CASE33, "cost=reconfiguration", "cost.min_voltage_pu=0.92"])
    closed = [str(line) for line in range(1, 38) if line not in (7, 9, 14, 32, 37)]
    best = problem.parse(
        {"substations": {"1": None}, "lines": dict.fromkeys(closed)}, "plan"
    )  # its lowest voltage is 0.938 pu
    figures = draw(describe(problem, best))
    assert "Low voltage" in keys_of(figures["Before"]) - keys_of(figures["After"])
    assert {"Opened", "Closed"} <= keys_of(figures["After"]) - keys_of(figures["Before"])


@pytest.mark.slow
def test_a_logarithmic_scale_is_labelled_in_plain_figures():
    problem = expt.load([*CASE33, "cost=check", "cost.hosting=true"])
    with styled():
        figure = draw(describe(problem, None))["Hosting capacity for generation"]
        figure.draw_without_rendering()
        labels = [label.get_text() for label in figure.axes[1].get_yticklabels(which="both")]
    assert labels and all(label.replace(",", "").replace(".", "").isdigit() for label in labels)
