from datetime import date

import pytest
from reading import BRINSON, has, read, refusal, table

from ksrules import DataError
from ksrules._read.model import FieldSpec, TableSpec

HEAD = "segment,weight,return\n"
BODY = "UK,0.6,0.1\nUS,0.4,-0.05\n"
ROWS = [("UK", 0.6, 0.1), ("US", 0.4, -0.05)]
NAMES = "segment weight return"


@pytest.mark.parametrize(
    "text",
    [
        "Global fund\nTo 31 March, 2024\n\n" + HEAD + BODY,
        "Account:,A1\nDate:,2024-01-31\n" + HEAD + BODY,
        "# exported: today\n# by: someone\n" + HEAD + BODY,
        "sep=;\n" + (HEAD + BODY).replace(",", ";"),
        "```csv\n" + HEAD + BODY + "```\n",
        "| segment | weight | return |\n|---|---|---|\n| UK | 0.6 | 0.1 |\n| US | 0.4 | -0.05 |\n",
        HEAD + "\nUK,0.6,0.1\n , ,\nUS,0.4,-0.05\n,,\n",
        ",segment,,weight,return,\n,UK,,0.6,0.1,\n,US,,0.4,-0.05,\n",
        HEAD + BODY + "\nSource: custodian, unaudited\n* Returns are gross of fees\n",
        HEAD + BODY + "Past performance is no guide to the future\n",
        HEAD + "UK,0.6,0.1\n" + HEAD + "US,0.4,-0.05\n",
        ' SEGMENT ,Weight,  Return\n"UK " , 0.6 ,0.1\n\xa0US,0.4,\t-0.05\n',
        "Segment,Weight (%),Return (bp)\nUK,60,1000\nUS,40,-500\n",
        "Segment,Weight %,return_pct\nUK,60%,10\nUS,40,-5\n",
        HEAD + ",%,bps\nUK,60,1000\nUS,40,-500\n",
        HEAD + ",-,-\n" + BODY,
        "Names,Figures,\n" + HEAD + BODY,
    ],
)
def test_layouts(text):
    assert read(text).rows(NAMES) == ROWS


def test_what_is_set_aside_is_noted_and_rows_keep_their_numbers():
    found = read("Title\n" + HEAD + "UK,0.6,0.1\n\n" + HEAD + "US,0.4,-0.05\nSource: us\n")
    assert found["_row"] == [3, 6]
    assert has(found.said, "blank", "row 4", "repeat of the header", "row 5", "footnote", "row 7")


def test_a_data_row_cut_short_is_no_footnote():
    found = read(HEAD + BODY + "Japan\n")
    assert found.rows(NAMES)[-1] == ("Japan", None, None)
    assert has(found.said, "warning", "row 4")


@pytest.mark.parametrize(
    "header",
    [
        "Segment,Portfolio Weight,PORTFOLIO-RETURN,benchmarkWeight,BenchmarkReturn",
        ",Portfolio,,Benchmark,\nSegment,Weight,Return,Weight,Return",
        "Segment,Portfolio,Portfolio,Benchmark,Benchmark\n,Weight,Return,Weight,Return",
        'Segment,"Portfolio\nweight","Portfolio\nreturn",Benchmark weight*,Benchmark return (USD)',
    ],
)
def test_headers(header):
    found = read(header + "\nUK,0.1,0.2,0.3,0.4\n", specs=BRINSON)
    names = "segment portfolio_weight portfolio_return benchmark_weight benchmark_return"
    assert found.rows(names) == [("UK", 0.1, 0.2, 0.3, 0.4)]


def test_a_stand_in_serves_both_columns():
    found = read("portfolio_weight,benchmark_weight,return\n1,1,0.1\n", specs=BRINSON)
    assert found.rows("portfolio_return benchmark_return") == [(0.1, 0.1)]


def test_map():
    text = "Month End,Sector,Wt (%),return\n2024-01,Energy,60,0.1\n"
    found = read(text, map={"period": "Month End", "holdings.weight": "wt", "segment": "sector"})
    assert found.rows("period segment weight") == [(date(2024, 1, 31), "Energy", 0.6)]
    assert found.inputs.origins[0].place(2, "weight") == "holdings.csv, row 2, column `Wt (%)` (weight)"
    assert has(refusal(HEAD + BODY, map={"period": "segmnt"}), "applies nowhere", "`segment`")
    assert "no table `rate`" in refusal(HEAD + BODY, map={"rate.spot": "x"})


def test_missing_doubled_and_nearly_named_columns():
    assert has(refusal("segment,Wieght,return\n" + BODY), "no column `weight`", "--map weight=Wieght")
    assert "more than once" in refusal("weight,Weight,return\n1,1,1\n")
    assert "--map value=Values" in read("weight,return,Values\n1,1,1\n").said
    assert "--map account=account_id" in read("weight,return,account_id\n1,1,1\n").said


@pytest.mark.parametrize("header", ["Month", "Month End", "As of date", "valuation_date", "Datum", "peroid"])
def test_an_unmapped_period_is_refused(header):
    assert has(refusal(f"{header},weight,return\n2024-01-31,1,0.1\n"), "--map", f"period={header}")


def test_other_dates_are_not_periods():
    assert read("maturity date,weight,return\n2030-01-31,1,0.1\n")["weight"] == [1]


def test_cells_that_slid_are_refused():
    assert has(refusal(HEAD + "UK,0.6,0.1\nUS,0,4,0.05\n"), "4 cells", "row 3")
    assert has(refusal(HEAD + '"UK,0.6,0.1\nUS,0.4,0.05\n'), "quotation mark", "row 2")


@pytest.mark.parametrize("total", ["Total,1,0.04", "Grand Total:,100%,4.0%", "Summe,1,", ",1,0.04", "TOTAL,1,0.05"])
def test_a_total_row_is_set_aside(total):
    for text in (f"{HEAD}{BODY}{total}\n", f"{HEAD}{total}\n{BODY}"):
        found = read(text)
        assert found.rows(NAMES) == ROWS
        assert "set aside as a total" in found.said


def test_subtotals_and_totals_by_period():
    block = (
        "{0},Europe,a,0.2,0.1\n{0},Europe,b,0.2,0.2\n{0},Europe Total,,0.4,0.15\n{0},US,c,0.6,0\n{0},Total,,1,0.06\n"
    )
    found = read("period,segment,id,weight,return\n" + block.format(1) + block.format(2) + "Total,,,2,\n")
    assert found["id"] == list("abcabc")


def test_a_holding_may_be_called_total():
    found = read(HEAD + "Shell,0.25,0.1\nBP,0.25,0.1\nTotal,0.5,0.3\n")
    assert found["segment"] == ["Shell", "BP", "Total"]
    assert has(found.said, "warning", "labelled like a total", "row 4")
    assert read(HEAD + "Total,0.5,0.3\nBP,0.5,0.1\nGrand total,1,0.2\n")["segment"] == ["Total", "BP"]


def test_a_row_with_no_label_is_not_the_total_of_another_period():
    assert read("period,segment,weight,return\n1,UK,0.5,0\n1,US,0.5,0\n2,,1,0\n")["period"] == [1, 1, 2]


def test_labels():
    found = read("id,segment,weight,return\n007,NA,0.1,0\n7,,0.2,0\nab,Asia,0.3,0\nAB,ASIA ,0.4,0\n,Ａsia,0.5,0\n")
    assert found["id"] == ["007", "7", "ab", "AB", None]
    assert found["segment"] == ["NA", "(unclassified)", "Asia", "Asia", "Asia"]
    assert "`ASIA` is taken to be `Asia`" in found.said


def test_codes_match_across_tables():
    found = read(
        "currency,weight,return\neur,1,0\nGBp,2,0\n", rates="currency,spot\n Eur,1\ngbp,2\n", groups=["currency"]
    )
    assert found["currency"] == ["EUR", "GBp"]
    assert found["rates.currency"] == ["EUR", "GBP"]


def test_an_error_value_is_no_code():
    assert has(refusal(HEAD + BODY, rates="currency,spot\n#N/A,1\n"), "`#N/A`", "rates.csv, row 2")


def test_faults_name_their_accounts_and_those_can_be_skipped():
    text = "account,weight,return\n" + "".join(f"A{i},1,oops\n" for i in range(10)) + "B,1,0.1\n"
    with pytest.raises(DataError) as caught:
        read(text, keep_going=True)
    faulty = {problem.account for problem in caught.value.problems}
    assert faulty == {f"A{i}" for i in range(10)}
    assert read(text, skip_accounts=faulty)["account"] == ["B"]
    assert refusal(text).count("not a number") == 5
    assert has(refusal("account,weight,return\nA,1,0\n,1,0\n"), "account is empty", "row 3")


SECTORS = "period,segment,id,weight,return\n"
UK = "{0},UK,a,0.1,0.1\n{0},UK,b,0.3,0.2\n"
US = "{0},US,c,0.6,0.05\n"


@pytest.mark.parametrize("label", ["Total {0},", "{0},", "{0},{0}", "{0} Ergebnis,", ","])
@pytest.mark.parametrize("on_top", [False, True])
def test_subtotals_that_carry_their_period(label, on_top):
    parts = [(UK, "{0}," + label.format("UK") + ",0.4,0.175\n"), (US, "{0}," + label.format("US") + ",0.6,0.05\n")]
    block = "".join(total + rows if on_top else rows + total for rows, total in parts) + "{0},Fund,,1,0.1\n"
    assert read(SECTORS + block.format(1) + block.format(2))["id"] == list("abcabc")


def test_cash_with_no_id_is_told_from_its_subtotal():
    found = read(SECTORS + UK.format(1) + "1,UK,,0.4,0.175\n1,Cash,,0.6,0.01\n1,Cash,,0.6,0.01\n")
    assert found.rows("segment weight") == [("UK", 0.1), ("UK", 0.3), ("Cash", 0.6)]


def test_one_chance_match_among_rows_with_no_id_is_no_subtotal():
    cash = [(1, 0.175), (2, 0.01), (3, 0.01), (4, 0.01)]
    found = read(SECTORS + "".join(f"{UK.format(period)}{period},Cash,,0.4,{earned}\n" for period, earned in cash))
    assert len(found["id"]) == 12


def test_a_flat_curve_has_no_total():
    curves = "date,currency,days,forward\n" + "".join(
        f"2024-0{m}-15,EUR,{days},1.1\n" for m in "12" for days in (0, 90)
    )
    specs = [table("curves", "date:date currency:code days:number forward:number", False, ("date", "currency", "days"))]
    assert read(curves, specs=specs).said == ""


def test_labels_shown_only_where_they_change():
    assert "the empty cells under it" in read(HEAD + "UK,0.1,0\n,0.2,0\nUS,0.3,0\n,0.9,0\n").said
    assert read(HEAD + "UK,0.1,0\nUK,0.2,0\n,0.5,0\n,0.9,0\n").said == ""


@pytest.mark.parametrize("trailer", ["EOF", "TRAILER", "2 rows selected."])
def test_the_trailer_of_an_export(trailer):
    assert read(f"{HEAD}{BODY}{trailer}\n").rows(NAMES) == ROWS


def test_a_header_may_name_its_table_or_what_it_is_a_share_of():
    assert read("Holdings Weight,Return (% of NAV)\n1,5\n").rows("weight return") == [(1, 0.05)]


def test_headers_of_amounts():
    specs = [TableSpec("assets", (FieldSpec("currency", "code"), FieldSpec("gain", "number", unit="local")))]
    assert read("currency,Gain %,Gain (Local)\nEUR,5,70\n", specs=specs)["gain"] == [70]
    assert "no column `gain`" in refusal("currency,Gain %\nEUR,5\n", specs=specs)
    assert "the header says USD" in read("currency,Gain (USD)\nEUR,5\nUSD,6\n", specs=specs).said
    assert read("currency,Gain (USD)\nUSD,6\n", specs=specs).said == ""


def test_between_equally_common_spellings_lower_case_gives_way():
    assert read(HEAD + "na,0.5,0\nNA,0.5,0\n")["segment"] == ["NA", "NA"]


def test_a_year_beside_a_month_is_not_offered_as_the_period():
    said = refusal("Year,Month,weight,return\n2024,1,1,0.1\n2024,2,1,0.1\n")
    assert has(said, "`Year`", "`Month`", "joins them")
    assert "period=Year" not in said
    assert has(refusal("Year,Month,As of,weight,return\n2024,1,2024-01-31,1,0.1\n"), "period=As of")
