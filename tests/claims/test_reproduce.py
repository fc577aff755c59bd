import base64
import re

import pytest

from flexgym.claims import PAPERS, deadline


@pytest.mark.parametrize("market", PAPERS)
def test_every_theorem_holds(cli, tmp_path, market):
    found = cli.json("reproduce", market, "--seed", 1)
    assert found["passed"]
    assert "holds" in {claim["verdict"] for claim in found["claims"]}
    plots = re.findall(r'base64,([^"]+)', (tmp_path / found["report"]).read_text())
    assert [b"mathdefault" in base64.b64decode(svg) for svg in plots] == [False, False]


def test_a_wrong_menu_fails_with_status_1(cli, monkeypatch):
    right = deadline.marginal_prices
    monkeypatch.setattr(deadline, "marginal_prices", lambda *market: right(*market) ** 2)
    status, out, _ = cli("reproduce", "deadline")
    assert status == 1
    assert "fails" in out
