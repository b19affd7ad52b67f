"""The page's login and HTTPS."""
import base64
import html
import http.client
import io
import os
import re
import socket
import ssl
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urljoin

import pytest

from aids.commanding import password, user
from aids.delivery import Authority
from aids.statements import HEATING, TVK, wait_stored
from harness import free_port, wait_until


def basic(name, secret=None):
    return "Basic " + base64.b64encode(f"{name}:{password(name) if secret is None else secret}".encode()).decode()


class Site:
    def __init__(self, port, authority=None):
        self.port = port
        self.trust = authority and ssl.create_default_context(cafile=authority.file)

    def connect(self):
        plain = socket.create_connection(("127.0.0.1", self.port), timeout=60)
        return self.trust.wrap_socket(plain, server_hostname="localhost", suppress_ragged_eofs=False) \
            if self.trust else plain

    def ask(self, path, authorization=None, method="GET", **headers):
        connection = http.client.HTTPConnection("localhost")
        connection.sock = self.connect()
        connection.request(method, path,
                           headers={**headers, **({"Authorization": authorization} if authorization else {})})
        answer = connection.getresponse()
        answer.body = answer.read()
        connection.close()
        return answer


@pytest.fixture
def authority(tmp_path):
    return Authority(tmp_path / "authority")


def tls_of(files):
    return dict(zip(("cert_file", "key_file"), files))


def test_who_gets_in(lab):
    site = Site(free_port())
    users = [user("boss", "setup"), user("Жилец", "none"), {**user("signer", "setup"), "signed_only": True}]
    gateway = lab.gateway(web={"port": site.port, "login": True}, access={"anonymous": "setup", "users": users})
    gateway.wait_log("status page on")
    assert site.ask("/", basic("boss")).status == site.ask("/", basic("Жилец")).status == 200
    assert site.ask("/", basic("boss").replace("Basic", "basic")).status == 200
    assert site.ask("/", basic("boss"), "POST").status == 405
    for wrong in (None, basic("signer"), basic("stranger"), basic("boss", ""), basic("boss", password("Жилец")),
                  basic("boss", password("boss") + "\0more"), basic("boss", "x" * 4000), basic("", ""),
                  "Basic", "Basic =", "Basic ???", "Basic Ym9zcw==", basic("boss").replace("Basic", "Bearer")):
        answer = site.ask("/", wrong)
        assert answer.status == 401 and answer.getheader("WWW-Authenticate").startswith("Basic "), wrong
    assert gateway.log.count("a login from 127.0.0.1 has failed") >= 1 and "secret-of" not in gateway.log

    gateway.config["access"]["users"][0] = {**user("other", "setup"), "name": "boss"}
    gateway.reload()
    gateway.wait_log("reloaded")
    assert site.ask("/", basic("boss")).status == 401
    assert site.ask("/", basic("boss", password("other"))).status == 200


FORMATS = ("html", "json", "csv", "xlsx", "txt")
SITE_ROUTES = ["/", "/alerts", "/summary", "/metrics", "/healthz", "/style.css", "/statements.html", "/statements.xlsx",
               *(f"/summary.{ending}" for ending in FORMATS)]
DEVICE_ROUTES = ["", "/history", "/archive/daily.csv", "/archive/daily.jsonl",
                 *(f"/statement.{ending}" for ending in FORMATS)]


def all_text(answer):
    body = answer.body
    if body.startswith(b"PK"):
        workbook = zipfile.ZipFile(io.BytesIO(body))
        body = b"".join(workbook.read(name) for name in workbook.namelist())
    return str(answer.headers) + body.decode()


def test_every_route_with_no_user_a_wrong_one_and_a_limited_one(lab, mqtt, authority):
    site = Site(free_port(), authority)
    sim = lab.sim("--freeze", "--pty", TVK, "--pty", TVK)
    mine, other = sim.meters
    mine.id, other.id = "tvk", "private-house"
    listener = f"listen://127.0.0.1:{free_port()}"
    dead = {"id": "private-dead", "model": "tvk", "address": 1, "group": "North"}
    gateway = lab.gateway(
        mine.line.bus(mine.device(interval=30, group="North", systems=[HEATING])),
        other.line.bus(other.device(interval=600, name="private name", group="private group", systems=[HEATING],
                                    alerts={"limits": [{"point": "temperature_1", "max": 1}]})),
        {"port": listener, "modem": {"type": "irz", "id": "861234567890123"}, "devices": [dead]},
        mqtt=[{"url": lab.broker.url}, {"name": "private-cloud", "url": f"tcp://127.0.0.1:{free_port()}"}],
        web={"port": site.port, "login": True, "tls": tls_of(authority.issue("localhost"))},
        access={"users": [user("boss", "none"), {**user("tenant", "setup"), "devices": [mine.id]},
                          {**user("nobody", "none"), "devices": []}]})
    for meter in sim.meters:
        wait_stored(mqtt, meter)
    mqtt.wait_for("private-house/alerts", lambda m: m.json["active"])
    secrets = re.compile("|".join(["private", "861234567890123", "listen://", str(lab.folder)]))

    routes = [path + "?month=2025-12" * ("summary" in path or "statement" in path)
              for path in SITE_ROUTES + [f"/device/{mine.id}{below}" for below in DEVICE_ROUTES]]
    for path in routes + ["/device/private-house", "/device/unknown", "/unknown"]:
        for wrong in (None, basic("boss", "guess"), basic("stranger")):
            answer = site.ask(path, wrong)
            assert answer.status == 401 and not secrets.search(all_text(answer)), path
    for path in routes:
        whole, limited, empty = (site.ask(path, basic(name)) for name in ("boss", "tenant", "nobody"))
        assert whole.status == limited.status == 200, path
        if not path.startswith(("/device/", "/style")):
            assert secrets.search(all_text(whole)), path
        assert not secrets.findall(all_text(limited) + all_text(empty)), path
        assert path == "/style.css" or mine.id not in all_text(empty), path
        for link in re.findall(r'href="((?!data:|#)[^"]+)"', all_text(limited)) * (path in ("/", "/device/tvk")):
            assert site.ask(urljoin(path, html.unescape(link)), basic("tenant")).status == 200, link

    for below in DEVICE_ROUTES:
        hidden, unknown = (site.ask(f"/device/{name}{below}", basic("tenant")) for name in (other.id, "unknown"))
        assert (hidden.status, hidden.body) == (404, unknown.body), below
    for path in ("/device/tvk/../private-house", "/device/%70rivate-house", "/device//private-house",
                 "/device/tvk/archive/../../private-house"):
        assert site.ask(path, basic("tenant")).status == 404, path
    for path in ("/", "/summary", "/summary.json", "/statements.html"):
        for accepted in ("text/html", "*/*"):
            hidden, unknown = (site.ask(f"{path}?group={name}+group", basic("tenant"), Accept=accepted)
                               for name in ("private", "unknown"))
            assert hidden.status == unknown.status and not secrets.findall(all_text(unknown)), path
            assert len(hidden.body) == len(unknown.body), path
    assert not secrets.findall(all_text(site.ask("/?search=priv", basic("tenant"))))
    assert gateway.running


def test_guessing_is_slowed_and_holds_up_nobody(lab):
    site = Site(free_port())
    gateway = lab.gateway(web={"port": site.port, "login": True}, access={"users": [user("boss", "setup")]})
    gateway.wait_log("status page on")
    assert site.ask("/healthz", basic("boss")).status == 200
    began = time.monotonic()
    with ThreadPoolExecutor(60) as pool:
        guesses = [pool.submit(site.ask, "/", basic("boss", f"guess-{number}")) for number in range(90)]
        while not all(guess.done() for guess in guesses):
            assert site.ask("/healthz", basic("boss")).status == 200
            time.sleep(0.1)
    statuses = [guess.result().status for guess in guesses]
    assert set(statuses) <= {401, 429}
    assert 30 <= statuses.count(401) <= 31 + 5 * (time.monotonic() - began)

    waiting = [site.connect() for _ in range(20)]
    for number, guesser in enumerate(waiting):
        guesser.sendall(f"GET / HTTP/1.0\r\nAuthorization: {basic('boss', f'more-{number}')}\r\n\r\n".encode())
    for guesser in waiting[:10]:
        guesser.close()
    assert site.ask("/healthz", basic("boss")).status == 200
    gateway.reload()  # while they wait; the sanitizers watch what becomes of them
    gateway.wait_log("reloaded")
    assert site.ask("/healthz", basic("boss")).status == 200
    for guesser in waiting[10:]:
        guesser.close()


def test_https_alone_is_served_and_a_reload_takes_a_new_certificate(lab, authority, tmp_path):
    site = Site(free_port(), authority)
    gateway = lab.gateway(web={"port": site.port, "tls": tls_of(authority.issue("localhost"))})
    gateway.wait_log("status page on")
    with site.connect() as client:
        client.sendall(b"GET /healthz HTTP/1.0\r\n\r\n")
        assert b" 200 " in client.makefile("rb").read()  # which fails at an end that TLS did not announce
    with pytest.raises((http.client.HTTPException, ConnectionError)):
        Site(site.port).ask("/healthz")

    renewer = Authority(tmp_path / "renewer")
    for old, new in zip(gateway.config["web"]["tls"].values(), renewer.issue("localhost")):
        os.replace(new, old)
    gateway.reload()
    gateway.wait_log("reloaded")
    assert Site(site.port, renewer).ask("/").status == 200


@pytest.mark.parametrize("is_secure", [False, True])
def test_clients_that_make_no_request_leave_nothing_open(lab, authority, is_secure):
    site = Site(free_port(), authority if is_secure else None)
    tls = {"tls": tls_of(authority.issue("localhost"))} if is_secure else {}
    gateway = lab.gateway(web={"port": site.port, **tls})
    gateway.wait_log("status page on")
    clients = [Site(site.port).connect() for _ in range(140)] + [site.connect() for _ in range(4)]
    for client in clients[-8:]:
        client.sendall(b"\x16 nonsense\r\n\r\n" * 100)
    assert site.ask("/healthz").status == 200
    for client in clients:
        client.close()

    def held_connections():
        with open("/proc/net/tcp") as table:
            rows = [row.split() for row in table]
        return [row for row in rows if row[1].endswith(f":{site.port:04X}") and row[3] != "0A" and row[9] != "0"]

    wait_until(lambda: not held_connections(), "the gateway to close every connection")


def test_files_that_do_not_fit_are_named_and_no_plain_page_stands_in(lab, mqtt, authority):
    port = free_port()
    (cert, key), (_, other_key) = authority.issue("localhost"), authority.issue("other")
    for files, words in [((cert, other_key), "web.tls.key_file"), ((key, key), "web.tls.cert_file"),
                         ((cert, key + ".gone"), "cannot read"),
                         (authority.issue("locked", password="secret"), "without a passphrase")]:
        gateway = lab.gateway(web={"port": port, "tls": tls_of(files)}, start=False)
        assert words in lab.cli("check", "-c", gateway.config_path, status=2).stderr
    gateway.start()
    gateway.wait_log("no status page: web.tls.key_file")
    mqtt.wait_value("status", "online")
    with pytest.raises(ConnectionRefusedError):
        Site(port).connect()


def test_check_warns_of_a_login_that_is_open_to_eavesdroppers_or_lets_nobody_in(lab):
    gateway = lab.gateway(web={"address": "192.0.2.1", "login": True}, access={"users": [user("a:b", "none")]},
                          start=False)
    warnings = lab.cli("check", "-c", gateway.config_path).stderr
    assert "add web.tls" in warnings and "nobody can log in" in warnings and "colon" in warnings
