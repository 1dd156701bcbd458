"""The page's requests, made without a browser."""

import io
import json

import numpy as np
import PIL.Image

import srcld_dask as sd
from srcld_dask.api.sources import Source
from srcld_dask.api.view import open_viewer
from srcld_dask.plotting.plot_options import ViewOptions


class Requests:
    def __init__(self, source, output=None, image=None, **options):
        opened = open_viewer(Source.of(source), ViewOptions.parse(options), output, image)
        self.viewer, self.exchange, _ = opened
        self._drawn = 0

    def answer(self, request, /, **arguments):
        reply = self.exchange.answer(
            json.loads(json.dumps({"name": request, "arguments": arguments}))
        )
        end = 4 + int.from_bytes(reply[:4], "little")
        header = json.loads(reply[4:end])
        if "error" in header:
            raise sd.SrcldError(header["error"])
        return header["value"], reply[end:]

    def ask(self, request, /, **arguments):
        return self.answer(request, **arguments)[0]

    def picture(self, request, /, **arguments):
        return np.asarray(PIL.Image.open(io.BytesIO(self.answer(request, **arguments)[1])))

    @property
    def state(self):
        return self.ask("next_state", page="test", after=None)

    def draw(self, kind, **drawing):
        self._drawn += 1
        key, name = self.state["work"]["key"], f"{self._drawn:05}"
        self.ask("keep", key=key, name=name, drawing={"kind": kind, **drawing})

    def finish(self, request, /, **arguments):
        """Start a job, and give its state once it has ended without an error."""
        self.ask(request, **arguments)
        state = self.state
        while state["job"]["running"]:
            state = self.ask("next_state", page="test", after=state["version"])
        if "error" in state["job"]:
            raise sd.SrcldError(state["job"]["error"])
        return state["job"]
