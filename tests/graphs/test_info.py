import gzip
import json

import pytest
from click.testing import CliRunner

from jdos_dask.cli import main
from jdos_dask.cli.info import command
from jdos_dask.text import csv_text
from tests.graphs.oracle import CASES


def test_json_from_compressed_standard_input():
    signed = gzip.compress(b"a b -1\nb c 1\nb c 1\nd d 1\n")
    result = CliRunner().invoke(command, ["-", "--json"], input=signed)
    facts = json.loads(result.stdout)
    expected = {"nodes": 4, "edges": 2, "components": 2, "isolated_nodes": 1, "links": 3}
    assert expected.items() <= facts.items()
    assert facts["exact"]["feasible"]
    assert "needs --weights" in result.stderr


def test_the_report_shows_doubled_bonds_and_the_reach_of_exact():
    narrow = CliRunner().invoke(command, ["square:2x3"])
    assert "6 nodes, 9 edges, 1 component" in narrow.stdout
    assert "M = 12" in narrow.stdout
    assert "in reach" in narrow.stdout
    assert "doubled" in narrow.output
    assert "out of reach" in CliRunner().invoke(command, ["square:200x200"]).stdout


def test_bad_input_is_one_line_and_code_2(capsys):
    assert main(["info", "quasicrystal:3"]) == 2
    assert capsys.readouterr().err.count("\n") == 1


@pytest.mark.parametrize("label", ["=1+1", "+a", "-a", "@a", " =a", "\t=a"])
def test_a_formula_stays_text_in_csv(label):
    assert csv_text(label) == "'" + label
    assert csv_text("a" + label) == "a" + label


def test_opposite_arcs_are_one_link():
    result = CliRunner().invoke(command, [str(CASES / "one-way.gml"), "--json"])
    assert json.loads(result.stdout)["links"] == 2
