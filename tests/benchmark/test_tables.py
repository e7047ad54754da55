"""Tables as people have them are read rightly, or refused with the line and the cause."""

import math
import random

import pytest

from lrhb.benchmark._errors import UsageError
from lrhb.benchmark._papers import PUBLISHED, published_table
from lrhb.benchmark._tables import read_table
from lrhb.benchmark._tables.numbers import read_number
from lrhb.benchmark._tables.vocabulary import outcome_of

EXPECTED = [("HS45", 5, 1.0, 9, 11, True), ("TORSION1", 5476, -0.4302758, 109, 1113, False)]
COMMAS = "problem,n,value,iterations,evaluations,status\nHS45,5,1.0,9,11,ok\nTORSION1,5476,-0.4302758,109,1113,fail\n"
LAYOUTS = {
    "commas": COMMAS,
    "tabs": COMMAS.replace(",", "\t"),
    "single spaces": COMMAS.replace(",", " "),
    "decimal commas": COMMAS.replace(",", ";").replace(".", ","),
    "decimal commas in tabs": COMMAS.replace(",", "\t").replace(".", ","),
    "title and blanks": "Results of 3 May, run 2\n\n" + COMMAS.replace("\n", "\n\n"),
    "empty spreadsheet rows": "Results,,,,,\n,,,,,\n" + COMMAS + ",,,,,\n",
    "header as a comment": "# " + COMMAS.replace(",", " "),
    "quotes and thousands": (
        'Name,Dim,"f(x)",Iter,NFEV,Exit\nHS45,5,1.0,9,11,ok\nTORSION1,"5,476",-.4302758,109,"1,113",fail'
    ),
    "another order": "Flag;#f;Final F;N;Prob;Its\nok;11;1,0;5;HS45;9\nfail;1.113;-4,302758E-01;5.476;TORSION1;109",
    "markdown": """
| Problem | n | f | nit | nfev | status |
|:--|--:|--:|--:|--:|---|
| HS45 | 5 | 1.0 | 9 | 11 | solved |
| TORSION1 | 5476 | \u22120.4302758 | 109 | 1113 | time limit |
""",
    "fortran": """
1 RESULTS OF L-BFGS-B,  M = 5

 PROBLEM       N   Tit   Tnf  Skip     Projg     FINAL VALUE   TASK
 ------------------------------------------------------------------
 HS45          5     9    11     0  0.000D+00  1.0000000D+00   CONVERGENCE: NORM_OF_PROJECTED_GRADIENT_<=_PGTOL
\f
 PROBLEM       N   Tit   Tnf  Skip     Projg     FINAL VALUE   TASK
 TORSION1   5476   109  1113     0  1.500-103 -4.3027580D-01   STOP: TOTAL NO. of ITERATIONS REACHED LIMIT
 TOTAL             118  1124
""",
    "fields that touch": (
        "name n f nit nf status\nHS45 5 1.0 9 11 ok\nTORSION1 5476-0.4302758 109 1113 line search failed"
    ),
}


def read(text, **keywords):
    return read_table(text if isinstance(text, bytes) else text.encode(), "old.txt", **keywords)


def results(table):
    return [(e.problem, e.n, e.value, e.iterations, e.evaluations, e.solved) for e in table.entries]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_every_layout_in_every_encoding(layout, encoding):
    for line_end in ("\n", "\r\n", "\r"):
        assert results(read(LAYOUTS[layout].replace("\n", line_end).encode(encoding))) == EXPECTED


def test_a_legacy_code_page_is_read_with_a_note():
    table = read(("Résultats\n" + COMMAS).encode("cp1252"))
    assert results(table) == EXPECTED
    assert "Windows-1252" in table.notes[0]


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1.5D-03", 1.5e-3),
        ("1.5d3", 1500),
        ("1.5-103", 1.5e-103),
        ("-.15+101", -0.15e101),
        ("1,5D-03", 1.5e-3),
        ("0.15E 03", 150),
        ("1 234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("+7.", 7),
        ("-Infinity", -math.inf),
    ],
)
def test_numbers(cell, value):
    assert read_number(cell, None) == value


def test_numbers_survive_every_format():
    rng = random.Random(0)
    for _ in range(300):
        value = rng.uniform(-1, 1) * 10.0 ** rng.randint(-200, 200)
        text = f"{value:.16E}"
        fortran = text.replace("E", "" if len(text.partition("E")[2]) > 3 else "D")
        assert {read_number(cell, None) for cell in (text, fortran, fortran.replace(".", ","))} == {value}


def test_asterisks_and_gaps_are_unknown():
    table = read(
        "problem     n   iter    nf         f\n"
        "A          10  *****    12       1.5\n"
        "B          10           14  ********\n"
        "C          10*******     7       2.5\n"
    )
    assert [row[2:5] for row in results(table)] == [(1.5, None, 12), (None, None, 14), (2.5, None, 7)]
    assert "line 2: iter overflowed" in table.notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header"),
        ("HS45,5,1.0\n", "no header"),
        ("problem,f\n", "no rows"),
        ("problem;f\nA;1,234\n", "line 2: f '1,234' may have a decimal comma or a thousands separator"),
        ("problem;f\nA;1.5\nB;2,5\nC;1.234\n", "line 4: .*--decimal"),
        ("problem,n,f\nA,2,1,5\n", "line 2: 4 fields, but the header has 3; a decimal comma"),
        ("problem,n,f\nA,2,1.5\nB,2\n", "line 3: 2 fields"),
        ("problem,n,f\nA,2.5,1.5\n", "line 2: n '2.5' is not a count"),
        ("problem,n,f\nA,2,1.5x\n", "line 2: f '1.5x' is not a number"),
        ("problem,n,f\nA,2,12-103\n", "line 2: f '12-103' is not a number"),
        ("problem,n,f\nA,2,1D999\n", "line 2: .* too large"),
        ("problem,n,f\n,2,1.5\n", "line 2: the name of the problem is missing"),
        ("problem,n,f\nA,2,1.5\na,2,1.6\n", "line 3: 'a' is on line 2 too"),
        ("problem,f,fval\nA,1.5,2.5\n", "line 1: both 'f' and 'fval' may be the value"),
        ("problem n nit nf f\nA 2 7 1.5\n", "line 2: cannot match 4 fields to the 5 columns"),
        ('problem,n,f\n"A,2,1.5\nB,2,2.5\nC,2,3.5\n', "line 2: a quotation mark"),
        (b"PK\x03\x04", "workbook"),
        (b"problem,f\nA,\x00\x01", "binary"),
        (COMMAS.encode("utf-16")[:-1], "line 3: not valid UTF-16"),
    ],
)
def test_what_is_uncertain_is_refused(text, message):
    with pytest.raises(UsageError, match=f"old.txt.*{message}"):
        read(text)


def test_options_settle_what_is_uncertain():
    assert read("problem;f\nA;1,234\n", decimal=",").entries[0].value == 1.234
    assert read("problem;f\nA;1,234\n", decimal=".").entries[0].value == 1234
    chosen = {"problem": "Aufgabe", "value": "fval"}
    assert read("Aufgabe,f,fval\nA,1.5,2.5\n", chosen=chosen).entries[0].value == 2.5


@pytest.mark.parametrize(
    ("cells", "rounding"),
    [("1.23D+03 4.56D-02", 5), ("0.012 1234.567", 5e-4), ("2 0.5", 5e-3), ("2 0.12345", 5e-5)],
)
def test_the_printed_precision_is_known(cells, rounding):
    assert read("problem f\nA {}\nB {}".format(*cells.split())).entries[0].rounding == pytest.approx(rounding)


@pytest.mark.parametrize(
    ("status", "solved"),
    [
        ("Converged", True),
        ("CONVERGENCE: REL_REDUCTION_OF_F_<=_FACTR*EPSMCH", True),
        ("not converged", False),
        ("ABNORMAL_TERMINATION_IN_LNSRCH", False),
        ("0", None),
        ("1", None),
    ],
)
def test_status(status, solved):
    assert outcome_of(status) is solved


def test_damaged_tables_never_raise_anything_else():
    rng, refused = random.Random(0), 0
    for _ in range(1000):
        text = list(rng.choice(list(LAYOUTS.values())))
        for _ in range(rng.randint(1, 4)):
            text[rng.randrange(len(text))] = rng.choice(['"', ",", ";", "\n", " ", "", "*", "-", ".", "D", "\t", "|"])
        try:
            read("".join(text))
        except UsageError:
            refused += 1
    assert 0 < refused < 1000


def test_the_papers_tables():
    tables = {name: {entry.problem: entry for entry in published_table(name).entries} for name in PUBLISHED}
    assert all(tables.values())
    assert len(tables["pdproj"]) == len(tables["pd-wolfe"]) == 137
    assert (tables["pd-wolfe"]["3PK"].evaluations, tables["pdproj"]["3PK"].evaluations) == (11, 7)
    assert tables["pdproj"]["PALMER5A"].solved is False
    assert (tables["gss"]["WATER"].value, tables["gss"]["WATER"].evaluations) == (1.05494e4, 868)
