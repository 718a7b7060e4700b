"""Change detection for keyed Kafka streams.

The names below load on first use, so that commands which need no kernel start without numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cpmstream.detectors.arrays import (
        BatchResult,
        SequentialResult,
        detect_change_point,
        detect_change_point_batch,
        get_batch_threshold,
        process_stream,
    )
    from cpmstream.detectors.cusum_design import cusum_run_length
    from cpmstream.detectors.detector import Change, Detector
    from cpmstream.embedded.pipeline import Pipeline
    from cpmstream.embedded.scanning import scan
    from cpmstream.published import ChangeEvent, Incident

__all__ = [
    "BatchResult",
    "Change",
    "ChangeEvent",
    "Detector",
    "Incident",
    "Pipeline",
    "SequentialResult",
    "cusum_run_length",
    "detect_change_point",
    "detect_change_point_batch",
    "get_batch_threshold",
    "process_stream",
    "scan",
]
_MODULES = {
    "Change": "detectors.detector",
    "ChangeEvent": "published",
    "Detector": "detectors.detector",
    "Incident": "published",
    "Pipeline": "embedded.pipeline",
    "cusum_run_length": "detectors.cusum_design",
    "scan": "embedded.scanning",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'cpmstream' has no attribute {name!r}")
    module = import_module(f"cpmstream.{_MODULES.get(name, 'detectors.arrays')}")
    globals()[name] = getattr(module, name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
