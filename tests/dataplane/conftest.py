import pytest

from tests.dataplane.loopback import Instance, StockServer


@pytest.fixture
def start(tmp_path_factory):
    """Starts `python ARGUMENTS` as an instance that lasts for the test."""
    instances = []

    def start(*arguments):
        instances.append(Instance(tmp_path_factory.mktemp("pod"), *arguments))
        return instances[-1]

    yield start
    for instance in instances:
        instance.kill()


@pytest.fixture
def stock():
    server = StockServer(threaded=True)
    yield server
    server.close()
