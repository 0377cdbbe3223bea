"""Programs written against a release keep working. Never edit a release's list."""

from pathlib import Path

from tests.released.surface import surface

WITHDRAWN = ("checks widened_levels",)
"""Endings of the lines that went on purpose. The changelog has the upgrade step for each."""


def test_no_released_name_argument_flag_variable_or_key_has_gone(tmp_path):
    listings = list(Path(__file__).parent.glob("*/surface.txt"))
    promised = {line for listing in listings for line in listing.read_text().splitlines()}
    promised = {line for line in promised if not line.endswith(WITHDRAWN)}
    assert promised
    assert sorted(promised - surface(tmp_path)) == []
