"""The life of one service on one cluster, as steps that build on each other. test_ray.py runs them."""

import json
from contextlib import suppress

import psutil
import pytest

from immle_sim import Scene, TargetSpec, simulate
from tests.support.ray_cluster import ADDRESS, Cluster
from tests.support.service import Service, is_running, wait_until
from tests.support.wire import Wire

SCENES = (
    Scene(stream="small"),
    Scene(stream="other", scr_db=20),
    Scene(stream="large", ranges=32, pulses=32, targets=(TargetSpec(doa_deg=10, doppler=0.2, range_bin=9),)),
)
PATIENCE_S = 180


class Traffic(Wire):
    """Sends the scenes to a service, and keeps the estimates and tracks that come back."""

    def __init__(self, service):
        super().__init__(service)
        self.sent = 0
        self.messages = {(kind, scene.stream): [] for kind in ("estimate", "tracks") for scene in SCENES}
        self._frames = {scene.stream: simulate(scene) for scene in SCENES}

    def send_more(self, count):
        for _ in range(count):
            for stream, frames in self._frames.items():
                self.send(stream, self.sent, next(frames).cpi.samples)
            self.sent += 1

    def await_answers(self):
        """Wait for every CPI, and check that each was answered once, in order, and warm after the first."""
        for (kind, stream), messages in self.messages.items():
            messages += [self.take(kind, stream, PATIENCE_S) for _ in range(len(messages), self.sent)]
            assert [message["seq"] for message in messages] == list(range(self.sent))
            assert kind == "tracks" or all(message["warm"] for message in messages[1:])


@pytest.fixture(scope="module")
def cluster():
    with Cluster() as cluster:
        cluster.start_head()
        cluster.add_node()
        yield cluster


@pytest.fixture(scope="module")
def service(cluster):
    with Service("--ray", ADDRESS, "--lossless", "--worker-timeout-s", 5, env=cluster.env) as service:
        yield service
        print(service.log())


@pytest.fixture(scope="module")
def traffic(service):
    with Traffic(service) as traffic:
        yield traffic


def await_workers(service, count):
    wait_until(lambda: service.metric("immle_workers") == count, PATIENCE_S, f"{count} workers")


def strand_a_batch(actor, service, traffic):
    """Freeze an actor, and send enough for a batch to get stuck in it."""
    actor.suspend()
    traffic.send_more(20)
    received = len(SCENES) * traffic.sent + traffic.probes
    wait_until(lambda: service.metric("immle_cpis_received_total") == received)


def test_a_node_that_joins_gets_work(cluster, service, traffic):
    traffic.send_more(20)
    traffic.await_answers()
    node = cluster.add_node()
    await_workers(service, 2)
    (actor,) = cluster.actors(node)
    idle_s = actor.cpu_times().user

    def has_worked():
        traffic.send_more(20)
        traffic.await_answers()
        return actor.cpu_times().user > idle_s + 0.3

    wait_until(has_worked, PATIENCE_S)


def test_streams_go_on_warm_when_a_node_is_killed(cluster, service, traffic):
    first_node = cluster.nodes[1]
    strand_a_batch(*cluster.actors(first_node), service, traffic)
    cluster.kill(first_node)
    traffic.send_more(20)
    traffic.await_answers()
    await_workers(service, 1)
    assert service.metric("immle_worker_restarts_total") >= 1


def test_ray_restarts_a_hung_worker(cluster, service, traffic):
    (actor,) = cluster.actors(cluster.nodes[1])
    strand_a_batch(actor, service, traffic)
    service.wait_for_log("a Ray worker stopped answering")
    with suppress(psutil.NoSuchProcess):
        actor.resume()
    traffic.await_answers()
    assert not is_running(actor)


def test_the_service_is_not_ready_without_its_cluster_and_recovers(cluster, service, traffic):
    strand_a_batch(*cluster.actors(cluster.nodes[1]), service, traffic)
    cluster.kill()
    service.wait_for_log(f"lost the Ray cluster at {ADDRESS}")
    assert (service.get("/readyz")[0], service.get("/healthz")[0]) == (503, 200)
    traffic.send_more(5)
    cluster.start_head(cpus=1)
    service.wait_ready()
    traffic.await_answers()


def test_a_worker_on_the_cluster_draws_a_watched_stream(service, traffic):
    picture = wait_until(lambda: json.loads(service.get("/frame?stream=large&picture=0")[1]).get("picture"))
    assert (picture["seq"], len(picture["profile_db"])) == (traffic.sent - 1, 32)


def test_every_cpi_is_accounted_for(service, traffic):
    estimated = len(SCENES) * traffic.sent
    fates = service.accounts(estimated + traffic.probes)
    assert fates == {"estimated": estimated, "dropped": 0, "refused": traffic.probes}


def test_the_local_pool_gives_the_same_messages(traffic):
    with Service("--lossless") as service, Traffic(service) as local:
        local.send_more(traffic.sent)
        local.await_answers()
    assert local.messages == traffic.messages


def test_a_stopped_service_leaves_nothing_on_the_cluster(cluster, service):
    processes = [*service.workers(), *cluster.actors(cluster.nodes[0])]
    assert len(processes) == 2 and service.stop() == 0
    wait_until(lambda: not any(map(is_running, processes)), PATIENCE_S)
