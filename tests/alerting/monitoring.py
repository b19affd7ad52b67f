"""Prometheus and Alertmanager with the shipped files, a mail sink, and a stand-in for Telegram's API."""
import email
import email.policy
import json
import re
import shutil
import ssl
import threading
import urllib.parse
import urllib.request
from collections import defaultdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from harness import ROOT, free_port, port_is_open, wait_until

RECEIVERS = {"dispatcher@example.org": "default", "-1001000000001": "default",
             "north@example.org": "north", "-1001000000002": "north"}


class MailSink:
    """Wants STARTTLS and the password, as a real server does."""

    def __init__(self, lab, authority):
        self.port, self.letters = free_port(), defaultdict(list)
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        context.load_cert_chain(*authority.issue("localhost"))
        server = Controller(self, hostname="127.0.0.1", port=self.port, server_hostname="localhost",
                            tls_context=context, require_starttls=True, auth_required=True, authenticator=self.admit,
                            auth_exclude_mechanism=["LOGIN"])  # aiosmtpd words that challenge as no real server does
        server.start()
        lab.callback(server.stop)

    @staticmethod
    def admit(server, session, envelope, mechanism, login):
        return AuthResult(success=login.password == b"the-mail-password")

    async def handle_DATA(self, server, session, envelope):
        for address in envelope.rcpt_tos:
            letter = email.message_from_bytes(envelope.content, policy=email.policy.default)
            self.letters[RECEIVERS[address]].append(letter)
        return "250 OK"

    def texts(self, receiver):
        parts = [part for letter in self.letters[receiver] for part in letter.iter_parts()]
        assert {part.get_content_type() for part in parts} <= {"text/plain"}
        return [part.get_content().replace("\r\n", "\n") for part in parts]


class Telegram(ThreadingHTTPServer):
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            self.server.requests.append({**request, "path": self.path})
            self.send_response(200)
            self.end_headers()
            self.wfile.write(b'{"ok":true,"result":{"message_id":1,"chat":{"id":1}}}')

        def log_message(self, *_):
            pass

    def __init__(self, lab):
        self.port, self.requests = free_port(), []
        super().__init__(("127.0.0.1", self.port), self.Handler)
        threading.Thread(target=self.serve_forever).start()
        lab.callback(self.server_close)
        lab.callback(self.shutdown)

    def texts(self, receiver):
        for request in self.requests:
            assert request["path"] == "/bot123456:the-bot-token/sendMessage" and not request.get("parse_mode")
            assert len(request["text"].encode("utf-16-le")) // 2 <= 4096
        return [request["text"] for request in self.requests if RECEIVERS[request["chat_id"]] == receiver]


def edit(path, changes):
    text = path.read_text()
    for pattern, replacement in changes.items():
        text, count = re.subn(pattern, replacement, text)
        assert count, f"{path.name} has no {pattern}"
    path.write_text(text)


class Monitoring:
    """Watches one gateway: site-7 over HTTP, or site-8 over HTTPS if `password` is given."""

    def __init__(self, lab, authority, web_port, password=None, language="en"):
        self.mail, self.telegram = MailSink(lab, authority), Telegram(lab)
        self.port, manager_port = free_port(), free_port()
        folder = shutil.copytree(ROOT / "deploy/prometheus", lab.folder / "prometheus")
        (folder / "heat2mqtt.password").write_text(f"{password}\n")
        target = f'["localhost:{web_port}"]'
        edit(folder / "prometheus.yml", {
            r"(interval|timeout): \w+": r"\1: 1s", "language: en": f"language: {language}",
            ":9093": f":{manager_port}", "/etc/ssl/certs/ca-certificates.crt": authority.file,
            r"\[\]": target if password else "[]", r'\["127.0.0.1:8080"\]': "[]" if password else target})
        edit(folder / "heat2mqtt.rules.yml",
             {r"for: \d+m": "for: 4s", "> 300": "> 3", r"\[3m]": "[2s]", r"\[20m]": "[15s]"})
        edit(folder / "alertmanager.yml", {
            "mail.example.org:587": f"localhost:{self.mail.port}", r"(group_wait|group_interval): \w+": r"\1: 2s",
            "https://api.telegram.org": f"http://127.0.0.1:{self.telegram.port}"})
        lab.spawn("prometheus-alertmanager", f"--config.file={folder}/alertmanager.yml", "--cluster.listen-address=",
                  f"--storage.path={folder}/manager", f"--web.listen-address=127.0.0.1:{manager_port}",
                  env={"SSL_CERT_FILE": authority.file})
        wait_until(lambda: port_is_open(manager_port), "Alertmanager")
        lab.spawn("prometheus", f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/data",
                  f"--web.listen-address=127.0.0.1:{self.port}").wait_log("Server is ready")

    def query(self, expression):
        url = f"http://127.0.0.1:{self.port}/api/v1/query?{urllib.parse.urlencode({'query': expression})}"
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as answer:
            return json.load(answer)["data"]["result"]

    def wait_for(self, receiver, words):
        """The first mail and the first Telegram message that have these words."""
        def first(sink):
            return wait_until(lambda: [text for text in sink.texts(receiver) if words in text],
                              f"{words!r} to reach {receiver} through {type(sink).__name__}")[0]
        return first(self.mail), first(self.telegram)

    def headings(self, receiver):
        """Of all that it got, which must be the same both ways."""
        by_mail, by_telegram = (sorted(re.findall("^[🔴✅].*", "\n".join(sink.texts(receiver)), re.MULTILINE))
                                for sink in (self.mail, self.telegram))
        assert by_mail == by_telegram
        return by_mail
