import os
import re
import signal
import socket
import sys

import pytest

from cpmstream.sandbox.process import Child
from tests.console.served import get, texts
from tests.kafka.clients import wait_until


@pytest.fixture
def demo(request, tmp_path):
    (tmp_path / "temporary").mkdir()
    environment = os.environ | {"TMPDIR": str(tmp_path / "temporary")}
    command = [sys.executable, "-u", "-m", "cpmstream", "demo", *getattr(request, "param", [])]
    with Child(command, tmp_path / "log", env=environment) as child:
        yield child
    assert not list((tmp_path / "temporary").iterdir())
    ports = re.findall(r"127\.0\.0\.1:(\d+)", child.output())
    assert ports
    for port in ports:
        with socket.socket() as client:
            assert client.connect_ex(("127.0.0.1", int(port))) != 0


def check_result(output):
    events, pages, others = (
        int(re.search(rf"^  {name} +(\d+)", output, re.MULTILINE)[1])
        for name in ("events", "pages for the fault", "other pages")
    )
    assert (pages, others, output.count("  PAGE  "), output.count("  recovered  ")) == (1, 0, 1, 1)
    assert "name 20 of the site's 20 devices" in output
    assert events >= 10


@pytest.mark.long
def test_it_ends_by_itself_and_cleans_up(demo):
    assert demo.wait(600) == 0, demo.output()
    check_result(demo.output())


@pytest.mark.parametrize("demo", [["--stay"]], indirect=True)
def test_the_fault_of_a_site_is_one_page_which_stays_in_the_console(demo):
    wait_until(lambda: "Ctrl-C stops" in demo.output() or not demo.running, timeout=600)
    assert demo.running, demo.output()
    check_result(output := demo.output())
    site = re.search(r"site\s+(\S+)\s+has\s+no", output)[1]
    address = re.search(r"See it in the console: (\S+)", output)[1]
    wait_until(lambda: "its series were back" in get(address)[1], "the incident's end")
    assert f"site {site}" in texts(get(address)[1], "chip")
    demo.process.send_signal(signal.SIGINT)
    assert demo.wait(60) == 130
    assert "Traceback" not in demo.output()


def test_ctrl_c_cleans_up(demo):
    wait_until(lambda: "Apache Kafka is on" in demo.output() or not demo.running, timeout=600)
    demo.process.send_signal(signal.SIGINT)
    assert demo.wait(60) == 130
    assert "Traceback" not in demo.output()
