import os
import threading
import time
from multiprocessing import Pipe

import pytest

from islands.runtime.transport import rpc
from islands.runtime.transport.direct import DirectClient, Switchboard
from islands.runtime.transport.errors import ConnectionLostError, RemoteError


def zeros(target, count):
    return bytes(count)


def connected(board):
    ours, theirs = Pipe()
    client = DirectClient(lambda asked: rpc.exchange(ours, asked), ours.close, lambda: ours, board)
    return client, theirs


def serving(board):
    client, theirs = connected(board)
    respond = lambda asked: rpc.answer(None, asked)  # noqa: E731
    threading.Thread(target=rpc.serve, args=(theirs, respond), daemon=True).start()
    return client


def outcome(board, future):
    board.read(30.0)
    return future.result(30.0)


def test_answers_of_any_size_come_in_order_and_small_ones_need_no_thread():
    board = Switchboard()
    client, finishers = serving(board), []
    small = client.submit_directly(rpc.request(zeros, 5))
    small.add_done_callback(lambda _: finishers.append(threading.current_thread()))
    assert outcome(board, small) == bytes(5)
    assert finishers == [threading.current_thread()]
    with pytest.raises(RemoteError, match="negative"):
        outcome(board, client.submit_directly(rpc.request(zeros, -1)))
    assert outcome(board, client.submit_directly(rpc.request(zeros, 10**6))) == bytes(10**6)
    calls = [client.submit_directly(rpc.request(zeros, count)) for count in range(3)]
    calls.append(client.submit(zeros, 3))
    assert [len(call.result(30.0)) for call in calls] == [0, 1, 2, 3]
    client.close().result(30.0)


def test_an_answer_that_nobody_has_waited_for_is_done():
    client = serving(Switchboard())
    call, deadline = client.submit_directly(rpc.request(zeros, 1)), time.monotonic() + 30
    while not call.done():
        assert time.monotonic() < deadline
    client.close().result(30.0)


def test_a_worker_that_freezes_within_an_answer_holds_up_no_other():
    board = Switchboard()
    (frozen, theirs), healthy = connected(board), serving(board)
    stuck = frozen.submit_directly(rpc.request(zeros, 1))
    os.write(theirs.fileno(), b"\0\0\0\x09half")
    board.read(30.0)
    assert outcome(board, healthy.submit_directly(rpc.request(zeros, 2))) == bytes(2)
    assert not stuck.done()
    theirs.close()
    with pytest.raises(ConnectionLostError):
        stuck.result(30.0)
    for client in (frozen, healthy):
        client.close().result(30.0)
