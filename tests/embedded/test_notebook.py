"""The example notebook in a real kernel, and what it shows in Chromium."""

import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient
from playwright.sync_api import expect

from cpmstream import scan
from tests.browser import HOSTILE, chromium, visit
from tests.embedded.fleet import config, readings
from tests.pages import DOCS, examples

# Shows each state of the progress bar, which would otherwise be gone by the end of its cell.
WITH_A_BAR = """
from cpmstream.embedded import progress
progress.PATIENCE = 0
with progress.progress("Scanning") as show:
    show(0.5)
"""


def test_the_notebook_runs_and_shows_the_report():
    notebook = nbformat.read(DOCS.parent / "examples" / "scan.ipynb", as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(WITH_A_BAR))
    client, updates = NotebookClient(notebook, timeout=600), []
    process = client.process_message

    def noting(message, *place):
        if message["msg_type"] == "update_display_data":
            updates.append(message["content"]["data"])
        return process(message, *place)

    client.process_message = noting
    client.execute(cwd=str(DOCS.parent))
    outputs = [each for cell in notebook.cells for each in cell.get("outputs", ())]
    assert not [each for each in outputs if each.get("name") == "stderr"]
    *_, events, pages, report = (e.data for e in outputs if e.output_type == "execute_result")
    assert "temperature of fridge-7 rose" in events["text/html"]
    assert "recovered" in pages["text/html"]
    assert report["text/html"].startswith("<iframe")
    assert updates[-2:] == [
        {"text/html": "<progress value='0.50'></progress> Scanning 50%"},
        {"text/plain": ""},
    ]


def test_the_report_works_inside_another_page(program, tmp_path):
    frame = pd.DataFrame(readings()).replace("h2", HOSTILE)
    found, path = scan(frame, config()), tmp_path / "notebook.html"
    frame["cpu"] = 0.0  # The report is of what was scanned.
    path.write_text(f"<meta charset=utf-8>{found._repr_html_()}", encoding="utf-8")
    with chromium(program("chromium")) as browser, visit(browser, path.as_uri()) as page:
        report = page.frame_locator("iframe")
        expect(report.get_by_role("button", name=HOSTILE)).to_be_visible()  # Its script drew that.


@pytest.mark.parametrize("number", range(2))
def test_the_examples_of_the_manual_run(number):
    exec(examples("python.md", "python")[number], {})
