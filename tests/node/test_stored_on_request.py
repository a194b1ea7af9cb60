"""A source that answers a sender asks the agent to make its rows safe first."""

import sqlite3
import threading

from steinwatch_common.address import Address
from steinwatch_common.ports import free_port
from steinwatch_edge.agent import Agent, LinkSettings


def test_the_file_has_the_rows_when_the_wait_ends(tmp_path):
    agent = Agent(LinkSettings("n", Address("127.0.0.1", free_port(2)), tmp_path), lambda event: None)
    agent.publish({"a": 0.0})
    assert not agent.wait_until_stored(0.01)  # it is not running yet
    thread = threading.Thread(target=agent.run)
    thread.start()
    try:
        for count in range(2, 20):
            agent.publish({"a": 1.0})
            assert agent.wait_until_stored(30)
            db = sqlite3.connect(f"file:{tmp_path}/spool.sqlite?immutable=1", uri=True)  # without the log
            assert db.execute("SELECT count(*) FROM rows").fetchone() == (count,)
            db.close()
    finally:
        agent.stop()
        thread.join()
    assert not agent.wait_until_stored(30)
