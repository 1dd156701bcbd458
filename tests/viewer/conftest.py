from tests.plotting.conftest import _no_display, stitched

__all__ = ["_no_display", "stitched"]
