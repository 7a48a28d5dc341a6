import socket

import pytest


@pytest.fixture(autouse=True)
def _only_loopback():
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        pytest.fail("Ray can probe outside addresses; run these tests with `make test-heavy`")
