"""Every figure in `wages/` is made up. Those in `wages/offices` are laid out as statistics offices lay out theirs."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

from karma_experiments.case_study.scenario import from_brackets
from karma_experiments.case_study.wage_file.brackets import read_brackets
from karma_experiments.case_study.wage_file.layout import Layout

FILES = Path(__file__).with_name("wages")
POINTS = [18_000, 36_000, 72_000], [18_000, 36_000, 72_000], [0.2, 0.6, 0.2]
BRACKETS = [0, 15_000, 40_000], [15_000, 40_000, 100_000], [0.2, 0.45, 0.35]
CLEAN = "lower,upper,share\n10,20.5,0.25\n20.5,40,0.5\n40,1500,0.25\n"


def read(source, **layout):
    if not isinstance(source, Path):
        Path("wages.csv").write_bytes(source if isinstance(source, bytes) else source.encode())
    return read_brackets(source if isinstance(source, Path) else Path("wages.csv"), Layout(**layout))


def assert_reads_as(found, expected):
    np.testing.assert_allclose(from_brackets(*found[:3]), from_brackets(*np.array(expected, float)), rtol=1e-8)


def refusal(source, **layout):
    with pytest.raises(ValueError, match="invalid wages") as error:
        read(source, **layout)
    return str(error.value)


@pytest.mark.parametrize(
    "name", ["clean_points", "places", "deciles", "share_of_income", "serial_number", "one_row_each"]
)
def test_single_wages(name):
    assert_reads_as(read(FILES / f"typed/{name}.csv"), POINTS)


@pytest.mark.parametrize("name", ["clean_brackets", "words", "under", "thousands", "francs", "title"])
def test_brackets(name):
    assert [each.tolist() for each in read(FILES / f"typed/{name}.csv")[:3]] == list(BRACKETS)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("path", sorted(FILES.glob("offices/*.csv")), ids=lambda path: path.stem)
def test_the_tables_of_statistics_offices(path, encoding):
    data = path.read_text("utf-8").replace("\n", "\r\n").encode(encoding)
    assert_reads_as(read(data, top_edge=100_000), BRACKETS)


def test_an_open_top_needs_its_edge_or_the_mean():
    path = FILES / "typed/open_top.csv"
    assert re.search(r"line 4: the bracket has no upper edge.*top_edge = .*mean = ", refusal(path), re.DOTALL)
    assert_reads_as(read(path, top_edge=100_000), BRACKETS)
    assert_reads_as(read(path, mean=0.2 * 7500 + 0.45 * 27_500 + 0.35 * 70_000), BRACKETS)
    assert "at least 27,875" in refusal(path, mean=27_000)
    assert "below the last bracket" in refusal(path, top_edge=30_000)
    assert "it has none" in refusal(CLEAN, top_edge=2000)


def test_it_says_what_it_took():
    assert read(FILES / "offices/australia_abs.csv", mean=38_375).account == (
        "3 rows, with wages from 'INCP Total Personal Income (annual)'; weights from 'Count'; left out 'Not stated' "
        "(line 8), 'Not applicable' (line 9), 'Total' (line 10); the last bracket ends at 100,000"
    )
    assert "nobody earns between 20 and 30" in read("wage,count\n10-20,1\n30-40,5").account


def table(headings, *columns, separator=","):
    return "\n".join([headings, *(separator.join(map(str, row)) for row in zip(*columns, strict=True))])


WAGES, COUNTS = POINTS[0], [200, 600, 200]
EACH = [18_000, 36_000, 36_000, 36_000, 72_000]


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ((FILES / "typed/cumulative.csv").read_text(encoding="utf-8"), 'weight_column = "cumulative number"'),
        (table("wage,aantal", WAGES, COUNTS), 'weight_column = "aantal"'),
        (table("loon,count", WAGES, COUNTS), 'wage_column = "loon"'),
        (table("wage,share,households", WAGES, [9.1, 54.5, 36.4], COUNTS), 'weight_column = "households"'),
        (table("wage,workers,workers", WAGES, [5, 1, 1], COUNTS), "weight_column = 3"),
        (table("gross pay,net pay,workers", [1e5, 2e5, 3e5], WAGES, COUNTS), 'wage_column = "net pay"'),
        (table("income group,midpoint,workers", [1, 2, 3], WAGES, COUNTS), 'wage_column = "midpoint"'),
        (table("income tax,amount,workers", [10, 20, 70], WAGES, COUNTS), 'wage_column = "amount"'),
        (table("age band,amount,workers", ["16-24", "25-44", "45+"], WAGES, COUNTS), 'wage_column = "amount"'),
        (table("id,wage,PWGTP", [7, 8, 9], WAGES, COUNTS), 'weight_column = "PWGTP"'),
        (table("wage,number earning at most", WAGES, [200, 800, 1000]), 'weight_column = "number earning at most"'),
        (table("income year,amount,workers", [2020, 2021, 2022], WAGES, COUNTS), 'wage_column = "amount"'),
        (table("Number,Name,Salary", [17, 4, 9, 2, 30], "ABCDE", EACH), "one_row_each = true"),
        (table("wage,house number", EACH, [17, 4, 9, 2, 30]), "one_row_each = true"),
        (table("number,wage", range(1, 6), EACH), "one_row_each = true"),
        (table("wage,number of children", EACH, [2, 0, 1, 3, 1]), "one_row_each = true"),
        (table("id,wage,number of pets", range(5), EACH, [2, 0, 1, 3, 1]), "one_row_each = true"),
        (table("county,wage", "ABCDE", EACH), "one_row_each = true"),
        (table("quintile,mean income", range(1, 6), EACH), "one_row_each = true"),
        (table("wage", [*EACH, "NA"]), 'skip = ["NA"]'),
        (table("income,count", ["Negative income", *WAGES], [7, *COUNTS]), 'skip = ["Negative income"]'),
        (table("wage,count", [*WAGES, 99_000], [*COUNTS, ".."]), 'skip = ["99000"]'),
        (table("place,wage,workers", ["Ohio", *"ABC"], [39_600, *WAGES], [1000, *COUNTS]), 'skip = ["Ohio"]'),
        (table("wage;count", ["18.000", "36.000", "72.000"], COUNTS, separator=";"), 'decimal_mark = ","'),
        (table("wage,count", WAGES, [400, "1.200", 400]), 'decimal_mark = ","'),
    ],
    ids=lambda value: value.partition("\n")[0],
)
def test_a_doubt_is_refused_with_a_line_that_settles_it(text, line):
    message = refusal(text)
    assert f"\n    {line}" in message
    if "column" in line:
        assert all(repr(heading) in message for heading in text.partition("\n")[0].split(","))
    assert_reads_as(read(text, **tomllib.loads(line)), POINTS)


@pytest.mark.parametrize(
    "text",
    [
        table("Hourly wage of nurses,Share (%)", WAGES, [20, 60, 20]),
        table("income,number of wage earners", WAGES, COUNTS),
        table("earnings of employees,count,percent", WAGES, COUNTS, [20, 60, 20]),
        table("employer,wage,workers", ["Total Energies", "All Saints", "Mean Bean"], WAGES, COUNTS),
        table("place,wage,workers", [*"ABC", "Total"], [*WAGES, 39_600], [*COUNTS, 1000]),
        table("wage,workers,wage share", WAGES, COUNTS, [9.1, 54.5, 36.4]),
        table("wage,income from rent,share", WAGES, [1, 5, 2], [20, 60, 20]),
        table("name,wage", "ABCDE", EACH),
        table("wage", [*EACH, "Source: made up"]),
        table("wage ($k),count", [18, 36, 72], COUNTS),
        table("wage ($k),count", ["18k", "36k", "72k"], COUNTS),
        table("wage,share at this wage", WAGES, [20, 60, 20]),
        table("id,wage,weight", [3, 1, 2], WAGES, [1.5, 4.5, 1.5]),
    ],
    ids=lambda text: text.partition("\n")[0],
)
def test_a_table_that_leaves_no_doubt_needs_no_settings(text):
    assert_reads_as(read(text), POINTS)


@pytest.mark.parametrize(
    ("headings", "line"),
    [("wage,number of nurses", 'weight_column = "number of nurses"'), ("total pay,count", 'wage_column = "total pay"')],
)
def test_the_only_reading_of_an_unclear_heading_comes_with_a_warning(headings, line):
    with pytest.warns(UserWarning, match=line):
        assert_reads_as(read(table(headings, WAGES, COUNTS)), POINTS)
    assert_reads_as(read(table(headings, WAGES, COUNTS), **tomllib.loads(line)), POINTS)


@pytest.mark.parametrize(
    ("heading", "edges", "settings"),
    [
        ("Income up to", BRACKETS[1], {"upper_column": "Income up to"}),
        ("Income below", BRACKETS[1], {"upper_column": "Income below"}),
        ("Income from", BRACKETS[0], {"lower_column": "Income from", "top_edge": 100_000}),
        ("Income of at least", BRACKETS[0], {"lower_column": "Income of at least", "top_edge": 100_000}),
    ],
)
def test_a_column_of_edges_is_never_taken_for_wages(heading, edges, settings):
    text = table(f"{heading},Households", edges, [200, 450, 350])
    assert f'{next(iter(settings))} = "{heading}"' in refusal(text)
    assert_reads_as(read(text, **settings), BRACKETS)


@pytest.mark.parametrize(
    ("text", "stray"),
    [
        (table("id,wage", range(6), [*EACH, 999_999]), "999999"),
        (table("year,wage,workers", [2021, 2022, 2022, 2022], [17_000, *WAGES], [90, *COUNTS]), "2021"),
    ],
    ids=["missing value", "another year"],
)
def test_rows_that_look_stray_come_with_a_warning(text, stray):
    with pytest.warns(UserWarning, match=re.escape(f'skip = ["{stray}"]')):
        read(text)
    assert_reads_as(read(text, skip=[stray]), POINTS)


def test_other_years_and_subtotals_can_be_skipped():
    text = "year,income,count\n2021,0-9,7\n2021,10-19,1\n2022,0-9,1\n2022,10-19,3\n2022,Under 20,4"
    assert "overlaps" in refusal(text)
    assert_reads_as(read(text, skip=["2021", "under 20"]), ([0, 10], [10, 20], [1, 3]))
    assert "'2020', which is in no row" in refusal(text, skip=["2020"])


@pytest.mark.parametrize(
    ("cells", "edges"),
    [
        (["10-15k", "15-40k"], [10_000, 15_000, 40_000]),
        (["500-1k", "1k-1.5m"], [500, 1000, 1_500_000]),
        (["£5.00 to £9.99", "£10.00 to £14.99"], [5, 10, 15]),
        (["Fr. 1'000.– bis 2'000.–", "Fr. 2'001.– bis 3'000.–"], [1000, 2000, 3000]),
        (["₹50,000 - ₹1,50,000", "₹1,50,000 - ₹3,00,000"], [50_000, 150_000, 300_000]),
        (["$900 or less", "Over $900 but not over $1,200"], [0, 900, 1200]),
        (["Entre 8,5 et 10", "de 10 à 12,5 euros"], [8.5, 10, 12.5]),
    ],
)
def test_ways_to_write_a_bracket(cells, edges):
    found = read(table("income\tcount", cells, [1, 4], separator="\t"))
    assert [*found.lower, found.upper[-1]] == pytest.approx([edges[0], *found.upper]) == edges


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ",").upper().encode(),
        f"Wages, 2022,\n,,\n{CLEAN}Total,,1\n\nSource: made up\n".encode(),
        b'From ($),To ($),Share of workers (%)\n$40.00,"$1,500.00",25%\n$20.50,$40.00,50%\n$10.00,$20.50,25%',
        "sep=;\nmin;max;households\n10 €;20,5 €;1.000\n20,5 €;40 €;2.000\n40 €;1.500 €;1.000".encode(),
        b"wage,share\n10-20.5,25\n20.5 - 40,50\n40 to 1500,25",
    ],
    ids=range(7),
)
def test_a_wage_file_reads_the_same_however_it_was_saved(data):
    assert [each.tolist() for each in read(data)[:3]] == [[10, 20.5, 40], [20.5, 40, 1500], [0.25, 0.5, 0.25]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CLEAN.partition("\n")[2], "no row of headings"),
        (CLEAN.rpartition("40,1500")[0], "sum to 0.75"),
        (CLEAN.replace(".", ","), "line 2 has more cells"),
        (CLEAN.replace("1500", ""), "line 4: the bracket has no upper edge"),
        (CLEAN.replace("1500", "lots"), "line 4: 'lots' is not a number"),
        (CLEAN.replace("10,", "-10,"), "line 2: '-10' is not a number"),
        (CLEAN.replace("20.5,40", "15,40"), "line 3: the bracket runs backwards, or overlaps"),
        ("lower;upper;share\n10;1.500;100", "thousands separator"),
        ("lower;upper;share\n10,5;20.5;100", "decimal point and others"),
        ("wage,count\n10,5\n20,5\nTotal,12", "line 4: the total is 12, but the rows sum to 10"),
        ("income,count\n$5 and over,9\n$10 and over,4", "overlaps"),
        ("wage,count\n10,5\n20\n30,5", "line 3: '' is not a number"),
        ("wage,count\n10,5\n20,5\n\nwage,count\n15,9", "line 5: 'wage' is not a number"),
        ("percentile,wage\n10,9\n50,15\n90,40", "no column is sure to count people"),
        ("wage,count\n#DIV/0!,5\n20,5", "line 2: '#DIV/0!' is not a number"),
        ("wage,count\n10,\n20,5", "line 2: '' is not a number"),
        ("income,households\n,200\n,450", "no column is sure to hold the wages"),
        ("wage\n10\nabout 15\n20", "line 3: 'about 15' is not a number"),
        (table("wage,workers,jobs", range(10, 510), [1, 3] * 250, [3, 1] * 250), "disagree"),
        ("decile,income threshold,households\n1,100,5\n2,200,5", "no column is sure to hold the wages"),
        ("wage,count\n12 34,5\n20,5", "line 2: '12 34' is not a number"),
        ("wage,count\n10,0", "every weight is 0"),
        ("", "no row of headings"),
    ],
    ids=lambda value: value[:40],
)
def test_a_doubtful_wage_file_is_refused(text, words):
    assert words in refusal(text)


def test_totals_under_plain_headings_are_not_taken_in_silence():
    floors, people = [90_000, 60_000, 30_000, 0], [1e6, 4e6, 9e6, 2e7]
    totals = [120e9, 330e9, 550e9, 700e9]
    assert "total of a group" in refusal(table("x,taxpayers,income", floors, people, totals))
    in_millions = table("x,taxpayers,income", floors, people, [total / 1e6 for total in totals])
    with pytest.warns(UserWarning, match='running totals.*weight_column = "taxpayers"'):
        read(in_millions)
    assert read(in_millions, weight_column="taxpayers").shares[0] == pytest.approx(1 / 34)
