import pytest
from reading import has, read, refusal

TABLE = "segment,weight,return\nUK,0.6,0.1\nUS,0.4,0.05\n"
NOTICE = '"Figures are rounded, delayed, and may change.\nIn 2023, 2024, and later, values, like income, can fall."\n'


def test_a_quoted_paragraph_under_the_table_is_a_footnote():
    found = read(f"{TABLE}\n{NOTICE}")
    assert found["segment"] == ["UK", "US"]
    assert "footnote" in found.said


@pytest.mark.parametrize("separator", [",", ", "])
def test_rows_between_two_stray_quotation_marks_are_not_lost(separator):
    text = f'{TABLE}\n"Japan,0.1,0.1\nKorea,0.1,0.1"\n'.replace(",", separator)
    assert has(refusal(text), "quotation mark", "row 5")
