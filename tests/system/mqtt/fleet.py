"""Twenty gateways, a three-node RabbitMQ cluster, and one node killed. Run by `tests/run fleet`, not in CI."""
import contextlib
import json
import time
from collections import defaultdict

import pika

from harness import wait_until
from harness.rabbitmq import USER, Cluster

GATEWAYS = 20
BACKFILL = 300  # hourly records that each meter holds at the start
ROUNDS = 10  # and that it gains after the kill
LOOPBACK = {"0100007F", "00000000000000000000000001000000"}
QUEUE = "records"


class Billing:
    """Takes the records from a quorum queue, which keeps them while most nodes live."""

    def __init__(self, cluster):
        self.cluster = cluster
        self.records = defaultdict(dict)  # by gateway and id
        self.deliveries = 0
        self.channel = None

    def connect(self, node):
        credentials = pika.PlainCredentials(USER, self.cluster.password)
        parameters = pika.ConnectionParameters("127.0.0.1", node.amqp_port, credentials=credentials, heartbeat=0)
        self.channel = pika.BlockingConnection(parameters).channel()

    def declare(self):
        self.channel.queue_declare(QUEUE, durable=True, arguments={"x-queue-type": "quorum"})
        self.channel.queue_bind(QUEUE, "amq.topic", "heat2mqtt.*.*.archive.hourly")

    def waiting(self):
        return self.channel.queue_declare(QUEUE, passive=True).method.message_count

    def drain(self):
        for method, _, body in self.channel.consume(QUEUE, inactivity_timeout=0.5):
            if method is None:
                return
            record = json.loads(body)
            self.records[method.routing_key.split(".")[1]][record["id"]] = record
            self.deliveries += 1
            self.channel.basic_ack(method.delivery_tag)

    def times(self, gateway):
        return [record["time"] for record in sorted(self.records[gateway].values(), key=lambda r: r["seq"])]


def test_every_record_arrives_though_a_node_is_killed(lab):
    cluster = Cluster(lab, 3)
    assert "0100007F" in cluster.listening_addresses() <= LOOPBACK
    victim, survivor = cluster.nodes[:2]
    billing = Billing(cluster)
    billing.connect(victim)  # the queue's leader starts on the node that declares it
    billing.declare()
    billing.connect(survivor)

    sim = lab.sim(*["--tcp", 0, f"tsrv043,fill=1,hourly={BACKFILL}"] * GATEWAYS)
    urls = [node.url for node in cluster.nodes]
    gateways = [
        lab.gateway(line.bus(line.meters[0].device(id="meter", interval=5, archive_interval=1)), start=False,
                    gateway={"id": f"site-{number}"},
                    mqtt=[{"urls": urls[number % 3:] + urls[:number % 3], "version": "3.1.1", "user": USER,
                           "password": cluster.password, "max_rate": 20}])
        for number, line in enumerate(sim.lines)]
    for gateway in gateways:
        gateway.start()
    for gateway in gateways:
        gateway.wait_log("connected to", timeout=180)
    on_victim = sum(f"connected to {victim.url}" in gateway.log for gateway in gateways)
    before_kill = wait_until(lambda: (count := billing.waiting()) >= GATEWAYS * BACKFILL // 5 and count, "records", 180)
    victim.process.kill()
    killed_at = time.monotonic()
    for _ in range(ROUNDS):
        for meter in sim.meters:
            meter.append("hourly")
        billing.drain()

    written = {f"site-{number}": [record["time"] for record in meter.records("hourly")]
               for number, meter in enumerate(sim.meters)}

    def missing():
        billing.drain()
        return sum(len(set(times) - set(billing.times(gateway))) for gateway, times in written.items())

    with contextlib.suppress(AssertionError):
        wait_until(lambda: not missing(), timeout=300)
    total, arrived = sum(map(len, written.values())), sum(map(len, billing.records.values()))
    print(f"\n{GATEWAYS} gateways, {on_victim} of them on the node that was killed after {before_kill} records"
          f"\n{total} records written, {arrived} arrived, {missing()} missing, "
          f"{billing.deliveries - arrived} duplicates"
          f"\ndone {time.monotonic() - killed_at:.0f} s after the kill")
    assert on_victim > 0 and before_kill < GATEWAYS * BACKFILL, "the kill interrupted nothing"
    assert {gateway: billing.times(gateway) for gateway in written} == written
