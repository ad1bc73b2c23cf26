"""A table of figures as Markdown."""

import pandas as pd


def markdown(table: pd.DataFrame) -> str:
    def cell(name, value):
        if isinstance(value, str) or value == float("inf"):
            return value if isinstance(value, str) else "infeasible"
        return f"{value:,.{3 if '%' in name else 0 if isinstance(value, int) or abs(value) >= 1e6 else 2}f}"

    rows = [[cell(name, value) for name, value in row.items()] for row in table.to_dict("records")]
    return "".join(f"| {' | '.join(row)} |\n" for row in [list(table), ["---"] * table.shape[1], *rows])
