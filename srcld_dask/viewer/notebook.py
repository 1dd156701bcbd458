"""The page as a Jupyter widget. It uses the kernel's own connection, so no port is opened."""

import threading
from typing import Any

from srcld_dask.core.errors import warn
from srcld_dask.viewer.exchange import Exchange, page_file, page_script


def make_widget(exchange: Exchange) -> Any:
    """None, with a warning, if anywidget is not installed."""
    try:
        from anywidget import AnyWidget
    except ImportError:
        warn(
            "The viewer needs anywidget in a notebook, so it shows only a still figure. Install "
            "this package with its [notebook] extra, and restart Jupyter."
        )
        return None

    class Page(AnyWidget):
        _esm, _css = page_script(), page_file("page.css")

    widget, sending = Page(), threading.Lock()

    def answer(message: dict[str, Any]) -> None:
        content = exchange.answer(message)
        with sending:
            widget.send({"id": message.get("id")}, [content])

    # In threads, as over HTTP: a request may wait, and the kernel must stay free.
    widget.on_msg(
        lambda _, message, __: threading.Thread(target=answer, args=(message,), daemon=True).start()
    )
    return widget
