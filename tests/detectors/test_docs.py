import doctest

import pytest

from cpmstream.detectors import arrays, cusum_design, detector
from cpmstream.detectors.registry import METHODS
from tests.pages import DOCS, examples


@pytest.mark.parametrize("page", ["embedding.md", "methods.md"])
def test_the_examples_run(page):
    blocks = examples(page, "python")
    assert blocks
    for block in blocks:
        exec(block, {"__name__": "example"})


@pytest.mark.parametrize("module", [arrays, cusum_design, detector])
def test_the_docstrings_run(module):
    failed, attempted = doctest.testmod(module)
    assert (failed, attempted > 0) == (0, True)


def test_every_method_and_option_is_described():
    page = (DOCS / "methods.md").read_text()
    for name, method in METHODS.items():
        assert f"`{name}`" in page or f"## {name}\n" in page
        assert all(f"`{option}`" in page for option in method.defaults)
