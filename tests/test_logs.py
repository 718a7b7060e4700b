import json
import subprocess
import sys

SCRIPT = """
import logging, sys
from cpmstream.logs import configure_logging
configure_logging(*sys.argv[1:])
log = logging.getLogger("cpmstream.test")
log.info("key %s", "a\\nERROR forged \\x1b[31m")
logging.getLogger("aiokafka.consumer").info("library chatter")
for attempt in range(int(len(sys.argv) > 2) * 50):
    logging.getLogger("aiokafka").error("cannot connect")
try:
    1 / 0
except ZeroDivisionError:
    log.exception("failed")
"""


def logged(*arguments):
    command = [sys.executable, "-c", SCRIPT, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()


def test_json_logs_are_one_object_a_line():
    first, second = map(json.loads, logged("json"))
    assert first.pop("time").endswith("Z")
    assert first == {
        "level": "info",
        "logger": "cpmstream.test",
        "message": "key a\nERROR forged \x1b[31m",
    }
    assert "ZeroDivisionError" in second["exception"]


def test_a_key_cannot_forge_a_line_of_the_text_log():
    lines = logged("text")
    assert lines[0].endswith(r"INFO    cpmstream.test: key a\nERROR forged \x1b[31m")
    assert lines[1].endswith("ERROR   cpmstream.test: failed")
    assert all(line.startswith("    ") for line in lines[2:])


def test_libraries_chatter_only_when_debugging():
    assert any("library chatter" in line for line in logged("text", "debug"))
    assert not any("library chatter" in line for line in logged("text", "info"))


def test_an_outage_does_not_flood_the_log():
    first, second, *_ = logged("text", "error")
    assert first.endswith("cannot connect")
    assert second.endswith("failed")
