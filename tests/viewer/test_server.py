import json
from http.client import HTTPConnection

import numpy as np
import pytest

import srcld_dask as sd
from srcld_dask.viewer.server import Server
from tests.viewer.requests import Requests

STATE = json.dumps({"name": "next_state", "arguments": {"page": "a", "after": None}})


@pytest.fixture(scope="module")
def server():
    server = Server(Requests(np.eye(50)).exchange)
    yield server
    server.close()


def status(server, path, body=None, **headers):
    connection = HTTPConnection(*server.server_address)
    connection.request("POST" if body else "GET", path.format(server.token), body, headers)
    with connection.getresponse() as response:
        return response.status


def test_it_listens_on_loopback_and_answers_its_own_page(server):
    host, port = server.server_address
    assert host == "127.0.0.1"
    assert server.address == f"http://{host}:{port}/?token={server.token}"
    for path in ("/", "/page.js", "/page.css"):
        assert status(server, path + "?token={}") == 200
    own = {"Host": f"localhost:{port}", "Origin": f"http://localhost:{port}"}
    assert status(server, "/request?token={}", STATE, **own) == 200


@pytest.mark.parametrize(("path", "body"), [("/", None), ("/request", STATE)])
def test_it_refuses_another_token_host_or_origin(server, path, body):
    port = server.server_address[1]
    for query in ("", "?token=", "?token=x{}", "?token=%C3%A9"):
        assert status(server, path + query, body) == 403
    for header in (
        {"Host": f"example.invalid:{port}"},
        {"Origin": "http://example.invalid"},
        {"Origin": f"http://127.0.0.1:{port + 1}"},
        {"Origin": "null"},
    ):
        assert status(server, path + "?token={}", body, **header) == 403


def test_it_serves_no_other_file(server):
    for path in ("/server.py", "/../server.py", "/page/main.js", "//etc/hostname"):
        assert status(server, path + "?token={}") == 404
    assert status(server, "/request?token={}", "{") == 400


def test_a_port_that_is_taken_is_named_or_passed_over(server):
    with pytest.raises(sd.SrcldError, match="Give another"):
        Server(server.exchange, server.server_address[1])
    second = Server(server.exchange)
    second.close()
    assert second.server_address != server.server_address
