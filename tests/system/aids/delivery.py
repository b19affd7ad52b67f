"""What the tests of delivery share: awkward brokers, certificates, and checks on what arrived."""
import contextlib
import signal
import socket
import sqlite3
import ssl
import subprocess
import threading
import time

from harness import Proxy, free_port, wait_until

HOURLY = "tsrv043/archive/hourly"


def meter(lab, hourly=3, **device):
    """A TSRV-043 with only hourly records, and its bus."""
    sim = lab.sim("--tcp", 0, f"tsrv043,fill=0,hourly={hourly}")
    return sim.meter, sim.bus(sim.meter.device(**device))


def firsts(messages):
    """The payloads without repeats, in the order of their first arrival."""
    return [m.json for m in {m.payload: m for m in messages}.values()]


def seqs(mqtt, topic=HOURLY, since=0):
    return [record["seq"] for record in firsts(mqtt.messages(topic, since=since))]


def wait_records(mqtt, last, first=1, since=0):
    """Waits for the hourly records from `first` to `last`, and checks that they came in order."""
    mqtt.wait_for(HOURLY, lambda m: m.json["seq"] == last, since)
    assert seqs(mqtt, since=since) == list(range(first, last + 1))


def wait_stored(gateway, count):
    """Waits until a running gateway's store holds that many records."""
    def enough():
        path = f"file:{gateway.state_dir}/store.db?mode=ro"
        with contextlib.suppress(sqlite3.Error), contextlib.closing(sqlite3.connect(path, uri=True)) as db:
            return db.execute("SELECT count(*) FROM records").fetchone()[0] >= count

    gateway.wait_log("tsrv043: online")
    wait_until(enough, f"{count} records in the store")


def wait_polls(meter, requests=60):
    before = sum(meter.requests().values())
    wait_until(lambda: sum(meter.requests().values()) >= before + requests, "more polls")


def destination_status(mqtt, index=0):
    return mqtt.wait_next("diagnostics").json["destinations"][index]


class GuardedBroker:
    """A Mosquitto whose ACL lets the user "gw" publish only some topics, and anonymous clients do all."""

    def __init__(self, lab, *rules):
        self.path = lab.folder / "acl"
        self._write(rules)
        # With no limit on its queues, Mosquitto 2.0.11 hangs up after each refusal.
        lab.broker = self.broker = lab.new_broker(f"acl_file {self.path}\nmax_queued_messages 10000")

    def _write(self, rules):
        self.path.write_text("topic readwrite #\nuser gw\n" + "".join(f"topic {rule}\n" for rule in rules))

    def allow_all(self):
        self._write(["readwrite #"])
        self.broker.signal(signal.SIGHUP)


class OldBroker(Proxy):
    """Makes a broker one that knows no MQTT 5: it sends `refusal`, if anything, and hangs up."""

    refusal = b"\x20\x02\x00\x01"
    old = True

    def _connect(self, client):
        start = client.recv(12, socket.MSG_PEEK | socket.MSG_WAITALL)
        if self.old and b"MQTT\x05" in start:
            client.recv(65536)
            client.sendall(self.refusal)
            client.close()
        else:
            super()._connect(client)


class FussyBroker(Proxy):
    """Makes a broker one that hangs up on any packet that holds `poison`."""

    poison = None

    def _pump(self, source, sink):
        with contextlib.suppress(OSError), source.makefile("rb") as stream:
            source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while (packet := read_packet(stream)) and not (self.poison and self.poison in packet):
                sink.sendall(packet)
        self.hang_up(source, sink)

    @staticmethod
    def hang_up(*ends):
        for end in ends:
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)


def read_packet(stream):
    head = stream.read(2)
    while len(head) >= 2 and head[-1] & 0x80 and (more := stream.read(1)):
        head += more
    return head + stream.read(sum((byte & 0x7F) << 7 * place for place, byte in enumerate(head[1:])))


class Authority:
    """A certificate authority in a folder of its own."""

    NEW_KEY = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1"]

    def __init__(self, folder):
        folder.mkdir()
        self.folder = folder
        self.file = str(folder / "ca.crt")
        self._openssl("req", "-x509", *self.NEW_KEY, "-nodes", "-subj", f"/CN={folder.name}", "-days", "30",
                      "-keyout", "ca.key", "-out", "ca.crt")

    def _openssl(self, *words):
        subprocess.run(["openssl", *words], cwd=self.folder, check=True, capture_output=True)

    def issue(self, name, days=30, password=None):
        """Returns the paths of a certificate for a host name, and of its key. Negative days: expired."""
        secrecy = ["-passout", f"pass:{password}"] if password else ["-nodes"]
        self._openssl("req", *self.NEW_KEY, *secrecy, "-subj", f"/CN={name}", "-addext",
                      f"subjectAltName=DNS:{name}", "-keyout", f"{name}.key", "-out", f"{name}.csr")
        # Only `openssl ca` sets past dates in the versions of both Debians.
        (self.folder / "issued").write_text("")
        (self.folder / "ca.cnf").write_text("[ca]\ndefault_ca=own\n[own]\ndatabase=issued\nnew_certs_dir=.\n"
                                            "serial=serial\npolicy=any\n"
                                            "default_md=sha256\ncopy_extensions=copy\n[any]\ncommonName=supplied\n")
        start, end = (time.strftime("%y%m%d%H%M%SZ", time.gmtime(time.time() + 86400 * day)) for day in (-9, days))
        self._openssl("ca", "-batch", "-notext", "-config", "ca.cnf", "-rand_serial", "-cert", "ca.crt", "-keyfile",
                      "ca.key", "-startdate", start, "-enddate", end, "-in", f"{name}.csr", "-out", f"{name}.crt")
        return str(self.folder / f"{name}.crt"), str(self.folder / f"{name}.key")


def tls_listener(authority, name="localhost", days=30, extra=""):
    """A port, and the lines that give a Mosquitto a TLS listener on it."""
    port = free_port()
    certificate, key = authority.issue(name, days)
    return port, (f"listener {port} 127.0.0.1\ncafile {authority.file}\ncertfile {certificate}\n"
                  f"keyfile {key}\n{extra}")


class TlsGreeter:
    """Notes the server name, ALPN protocol and first bytes of each TLS client, and hangs up."""

    def __init__(self, authority, protocol):
        self.port = free_port()
        self.seen = []
        self._name = None
        self._context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self._context.load_cert_chain(*authority.issue("localhost"))
        self._context.set_alpn_protocols([protocol])
        self._context.sni_callback = lambda _socket, name, _context: setattr(self, "_name", name)
        self._listener = socket.create_server(("127.0.0.1", self.port))
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self):
        with contextlib.suppress(OSError):
            while client := self._listener.accept()[0]:
                with contextlib.suppress(OSError), self._context.wrap_socket(client, server_side=True) as tls:
                    self.seen.append((self._name, tls.selected_alpn_protocol(), tls.recv(4096)))

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
