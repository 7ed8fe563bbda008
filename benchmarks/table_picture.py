"""The README's picture: fills, synthetic rows and outliers, on two columns of the penguins."""

import pandas as pd
from matplotlib.axes import Axes

import cmjax
from benchmarks.gap_patterns import remove_cells
from benchmarks.imputation import load_table
from benchmarks.report.common import panels

X, Y = "bill_length_mm", "body_mass_g"


def main() -> None:
    real = load_table("penguins").dropna()
    gappy = remove_cells(real, "mcar", 0.1, seed=0)
    filled = cmjax.Imputer().fit_transform(gappy)[gappy[[X, Y]].isna().any(axis=1)]
    synthetic = cmjax.Synthesizer().fit(real).sample(len(real), random_state=0)
    strange = cmjax.OutlierDetector().fit(real).explain(real).nsmallest(4, "outlier_rank")

    with panels("penguins", 1, 3, "bill length (mm)", "body mass (g)") as grid:
        for axes, title in zip(grid, ("impute", "synthesize", "outliers"), strict=True):
            axes.set(title=f"cmjax {title}", xlim=(31, 62), ylim=(2500, 6500))
            _dots(axes, real, "0.75", "real rows")
        ends = [[rows[name][filled.index] for rows in (real, filled)] for name in (X, Y)]
        grid[0].plot(*ends, color="C0", linewidth=0.5)
        _dots(grid[0], filled, "C0", "fills, joined to the hidden truth")
        _dots(grid[1], synthetic, "C2")
        _dots(grid[2], real.loc[strange.index], "C3")
        for row, suspect in strange.suspect_column.items():
            place = real.loc[row, [X, Y]]
            grid[2].annotate(f"{suspect}?", place, (0, 4), textcoords="offset points", size=7)


def _dots(axes: Axes, rows: pd.DataFrame, color: str, label: str | None = None) -> None:
    axes.plot(rows[X], rows[Y], ".", color=color, markersize=4, label=label)


if __name__ == "__main__":
    main()
