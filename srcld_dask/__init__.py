"""Spatially-resolved chord length distributions (SR-CLDs) of gigapixel micrographs.

The names in ``__all__`` are the whole public interface. They load on first use,
so importing the package costs nothing.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "SrcldError": "errors",
    "SrcldWarning": "errors",
    "astm_grain_size": "analysis.grain_size",
    "find_zones": "analysis.zones",
    "export": "pipeline.export",
    "compare": "analysis.comparison",
    "feature_vectors": "analysis.features",
    "fit_lognormal": "analysis.fits",
    "fit_trend": "analysis.comparison",
    "overall": "analysis.pooling",
    "pool": "analysis.pooling",
    "principal_components": "analysis.features",
    "profile": "analysis.profiles",
    "rank_windows": "analysis.zones",
    "rose": "pipeline.rose",
    "select": "analysis.positions",
    "demo": "pipeline.demo",
    "run": "pipeline.run",
    "measure": "pipeline.measure",
    "open_result": "pipeline.stores",
    "plot": "pipeline.plot",
    "read_image": "pipeline.inputs",
    "report": "pipeline.report",
    "segment": "pipeline.segment",
    "set_pixel_size": "pipeline.stores",
    "stitch": "pipeline.stitch",
    "view": "pipeline.view",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
