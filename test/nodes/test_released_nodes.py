"""The released topics, services and parameters are still there, with their types."""

import interface
import pytest

each_release = pytest.mark.parametrize("release", interface.RELEASES)


@pytest.fixture(scope="module")
def nodes():
    return interface.nodes()


@each_release
def test_every_node_keeps_its_released_topics_services_and_parameters(release, nodes):
    assert interface.missing(interface.released(release, "nodes"), nodes) == {}


@each_release
def test_the_client_takes_its_released_calls(release):
    assert interface.broken_calls(interface.released(release, "client"), interface.client()) == {}
