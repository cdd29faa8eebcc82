"""The page that maps the paper names only tests that exist."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_the_map_names_real_tests():
    named = set(re.findall(r"`(test_\w+)`", (ROOT / "docs" / "paper.md").read_text()))
    sources = "".join(path.read_text() for path in ROOT.glob("tests/**/test_*.py"))
    assert len(named) > 30
    assert named <= set(re.findall(r"^def (test_\w+)", sources, re.MULTILINE))
