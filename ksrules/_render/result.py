"""The result of a run, as Python users hold it."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from ksrules._errors import Problem, UsageError, suggest
from ksrules._link.outcome import Outcome, Report
from ksrules._render.cover import Cover
from ksrules._render.destinations import save

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl
    from matplotlib.figure import Figure

Saver = Callable[[Path, Cover, Sequence[Path]], object]


class Result:
    """The reports of one run. Where a method takes `report`, it defaults to the first."""

    def __init__(self, outcome: Outcome, save_formulas: Saver | None = None) -> None:
        self._outcome, self._save_formulas = outcome, save_formulas
        # Fixed now, since a notebook may change its working folder before it saves.
        read = [path for origin in outcome.origins for path in origin.paths]
        read += [source.path for source in outcome.sources if source.path]
        self._protected = tuple(path.absolute() for path in read)

    @property
    def reports(self) -> tuple[str, ...]:
        """The names of the reports that were run."""
        return tuple(report.name for report in self._outcome.reports)

    @property
    def warnings(self) -> tuple[Problem, ...]:
        """What was legal but suspicious, and the choices made while reading the inputs."""
        return self._outcome.warnings

    @property
    def skipped(self) -> Mapping[str, tuple[Problem, ...]]:
        """The accounts that `keep_going` left out, each with its reasons."""
        return dict(self._outcome.skipped)

    def to_polars(self, report: str | None = None) -> pl.DataFrame:
        """The table that `--format csv` writes: decimals at full precision, with level 0 for the total."""
        return self._report(report).table.clone()

    def to_pandas(self, report: str | None = None) -> pd.DataFrame:
        """The same table as `to_polars`."""
        if find_spec("pandas") is None:
            raise UsageError("to_pandas needs pandas, which is not installed", hint="run `pip install pandas`")
        import pandas as pd

        # Column by column, as Polars' own conversion would need pyarrow too.
        table = self._report(report).table
        return pd.DataFrame({s.name: s.to_numpy().copy() if s.dtype.is_numeric() else s.to_list() for s in table})

    def plot(
        self,
        kind: Literal["waterfall", "segments", "cumulative", "contributors", "positioning"] = "waterfall",
        report: str | None = None,
    ) -> Figure:
        """A chart of the report, as on its page. With windows, it shows the first."""
        from ksrules._render.page.pictures import plot

        return plot(self._outcome, self._report(report), kind)

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        title: str | None = None,
        logo: str | os.PathLike[str] | None = None,
        formulas: bool = False,
    ) -> None:
        """Write .html, .xlsx, .csv, .json, .parquet or .txt: whole or not at all, and never over an input.

        `{account}` in the path writes a file for each account. `title` and `logo` head the files for people.
        With `formulas`, a workbook holds the inputs, and its figures are live formulas.
        """
        write = self._save_formulas if formulas else partial(save, self._outcome)
        if write is None:
            raise UsageError("this result has no inputs to write formulas over", hint="make it with `ksrules.run`")
        write(Path(path).expanduser(), Cover.of(title, logo), self._protected)

    def __repr__(self) -> str:
        from ksrules._render.terminal import terminal_text

        return terminal_text(self._outcome).rstrip("\n")

    def _repr_html_(self) -> str:
        from ksrules._render.page.html import notebook_html

        return notebook_html(self._outcome)

    def _report(self, name: str | None) -> Report:
        for report in self._outcome.reports:
            if name is None or report.name == name:
                return report
        hint = suggest(str(name), self.reports) or f"it has {', '.join(self.reports)}; run with report='all' for others"
        raise UsageError(f"this result has no report `{name}`", hint=hint)
