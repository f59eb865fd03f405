import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from islands.checkpoint import frames
from islands.checkpoint.contents import Contents
from islands.checkpoint.table import table_of
from islands.evaluation.evaluations import Evaluations, Proposals
from islands.problems.outputs import columns_of

CELLS = st.one_of(st.floats(allow_nan=False), st.integers(), st.booleans(), st.text(max_size=5))
ROWS = st.tuples(
    st.lists(st.floats(allow_nan=False), min_size=2, max_size=2),  # two objectives
    st.integers(0, 2),  # constraints
    st.dictionaries(st.sampled_from(["gain", "corner"]), CELLS),
    st.text(max_size=5),  # why it failed
)


def evaluation(number, values, constraints, outputs, reason):
    point = np.array([[number, 1.0]])
    done = Evaluations.blank(Proposals.unasked(point, number), point, 2, constraints)
    done["objectives"][:], done["constraints"][:] = values, 1
    done.outputs = columns_of([outputs])
    if reason:
        done.fail(0, reason)
    return done


@given(st.lists(ROWS, min_size=2, max_size=9), st.data())
def test_a_torn_write_loses_only_its_own_evaluation(rows, data):
    written = [frames.entries(evaluation(n, *row), 1) for n, row in enumerate(rows)]
    torn = data.draw(st.integers(0, len(rows) - 1))
    kept = data.draw(st.integers(0, len(written[torn]) - 9))
    written[torn] = written[torn][:kept] + data.draw(st.sampled_from([b"", b"\1" * 40]))
    reader = frames.Reader(frames.header({}) + b"".join(written))
    found = reader.joined()
    assert reader.started == len(found) == len(rows) - 1
    for row, number in enumerate(found["number"].tolist()):
        values, constraints, outputs, reason = rows[number]
        assert number != torn
        assert found["objectives"][row].tolist() == values
        assert np.nansum(found["constraints"][row]) == constraints
        assert repr(sorted(found.outputs_at(row).items())) == repr(sorted(outputs.items()))
        assert (found.reason(row) if found.failed()[row] else "") == reason


@given(st.permutations(range(6)))
def test_the_table_has_each_evaluation_once_in_whatever_order_they_came(order):
    written = [evaluation(n, [n, -n], 0, {"gain": n / 2}, "") for n in [*order, order[0]]]
    table = table_of(Contents([written]), {"variables": ["x0", "x1"], "objectives": ["f0", "f1"]})
    assert list(table) == ["x0", "x1", "f0", "f1", "gain", "status", "island", "seconds", "id"]
    assert table["f0"].tolist() == (-table["f1"]).tolist() == (2 * table["gain"]).tolist()
    assert table["f0"].tolist() == list(range(6))
