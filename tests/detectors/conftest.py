from tests.detectors.cases import case  # noqa: F401
