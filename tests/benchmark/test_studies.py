"""Every study runs, on next to nothing, and gives its tables and plots."""

import re

import pytest

from lrhb.benchmark._session import Session
from lrhb.benchmark._studies import STUDIES, measurements
from lrhb.benchmark._studies.plan import Extent, Plan


@pytest.fixture(scope="module")
def session():
    return Session(None)


@pytest.mark.usefixtures("_cutest")
@pytest.mark.parametrize("name", STUDIES)
def test_study(name, session, tmp_path):
    pytest.importorskip("matplotlib")
    plan = Plan(session, tmp_path / "figures", Extent(problems=1, n=4, scalable_n=100))
    text = "\n\n".join(STUDIES[name](plan))
    assert re.search(r"^\|.*\| +\d.*\|$", text, re.MULTILINE)
    assert not re.search(r"\b(error|crashed|nan)\b", text), text
    assert all((tmp_path / link).exists() for link in re.findall(r"]\((.*)\)", text))


def test_memory_is_measured_rightly(session):
    """Each column of the basis is one vector."""
    n = 50_000
    few, more = (
        session.measure(measurements.peak_memory, f"lrhb:storage=implicit:maxcor={m}", n, solvers=[]) / (8 * n)
        for m in (5, 15)
    )
    assert more - few == pytest.approx(10, abs=2)
