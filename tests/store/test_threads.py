import ast
import itertools

import numpy as np

from jdos_dask.store.records import Shelf


def test_a_record_is_read_although_another_thread_upsets_the_parser(tmp_path, monkeypatch):
    shelf = Shelf(tmp_path, None, ("i",))
    shelf.write((0,), {}, {"values": np.arange(3)})
    parse, upset = ast.literal_eval, itertools.cycle([True, True, False])

    def fickle_parse(text):
        if next(upset):
            raise SystemError("AST constructor recursion depth mismatch (before=66, after=63)")
        return parse(text)

    monkeypatch.setattr(ast, "literal_eval", fickle_parse)
    assert shelf.read((0,))[1]["values"].tolist() == [0, 1, 2]
