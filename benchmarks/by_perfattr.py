"""Brinson-Fachler by sector with perfattr. Prints the figures as CSV."""

import sys

import pandas as pd
import perfattr


def brinson(path: str) -> str:
    rows = pd.read_parquet(path)
    day = pd.to_datetime(rows["period"])
    sides = [
        pd.DataFrame(
            {
                "from_date": day,
                "thru_date": day,
                "identifier": rows["id"],
                "weight": rows[f"{side}_weight"],
                "return": rows[f"{side}_return"],
            }
        )
        for side in ("portfolio", "benchmark")
    ]
    sectors = rows[["id", "sector"]].drop_duplicates().set_axis(["identifier", "classification_identifier"], axis=1)
    del rows
    prepared = perfattr.prepare_attribution(*sides, portfolio_mapping=sectors, benchmark_mapping=sectors)
    method = perfattr.AttributionMethod.BRINSON_FACHLER_THREE_EFFECT
    detail = perfattr.calculate_attribution(prepared.portfolio, prepared.benchmark, method=method).overall_detail
    names = {"identifier": "sector"} | {f"linked_{n}_effect": n for n in ("allocation", "selection", "interaction")}
    return str(detail[list(names)].rename(columns=names).to_csv(index=False))


if __name__ == "__main__":
    print(brinson(sys.argv[1]))
