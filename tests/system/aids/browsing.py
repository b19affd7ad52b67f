"""One Chromium, driven through its DevTools socket, with the pages' own scripts turned off."""
import base64
import json
import os
import shutil
import subprocess
from contextlib import contextmanager

import websocket

from harness import wait_until

FLAGS = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
         "--disable-component-update", "--disable-sync", "--no-proxy-server", "--hide-scrollbars",
         "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", *["--no-sandbox"] * (os.geteuid() == 0)]


class Browser:
    def __init__(self, url):
        self.socket = websocket.create_connection(url, timeout=120, suppress_origin=True, http_no_proxy=["127.0.0.1"])
        self.session, self.count, self.events = {}, 0, []
        target = self.call("Target.createTarget", url="about:blank")["targetId"]
        self.session = self.call("Target.attachToTarget", targetId=target, flatten=True)
        self.call("Page.enable")
        self.call("Emulation.setScriptExecutionDisabled", value=True)

    def receive(self):
        message = json.loads(self.socket.recv())
        self.events.append(message.get("method"))
        return message

    def call(self, method, **params):
        self.count += 1
        self.socket.send(json.dumps({"id": self.count, "method": method, "params": params, **self.session}))
        while (message := self.receive()).get("id") != self.count:
            pass
        return message["result"]

    def value(self, expression):
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    @contextmanager
    def loading(self):
        self.events.clear()
        yield
        while "Page.loadEventFired" not in self.events:
            self.receive()

    def open(self, url, width=360):
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=720, deviceScaleFactor=1,
                  mobile=width < 800)
        with self.loading():
            self.call("Page.navigate", url=url)

    def click(self, selector):
        with self.loading():
            self.value(f"document.querySelector({selector!r}).click()")

    def fill(self, name, text):
        self.value(f"document.querySelector('[name={name}]:not([type=hidden])').value = {json.dumps(text)}")

    def each(self, selector, expression="e.innerText"):
        return self.value(f"[...document.querySelectorAll({selector!r})].map(e => {expression})")

    def screenshot(self, path, most=4000):
        size = self.call("Page.getLayoutMetrics")["cssContentSize"]
        clip = {**size, "height": min(size["height"], most), "scale": 1}
        picture = self.call("Page.captureScreenshot", clip=clip, captureBeyondViewport=True)
        path.write_bytes(base64.b64decode(picture["data"]))


@contextmanager
def chromium(folder):
    process = subprocess.Popen([shutil.which("chromium"), *FLAGS, f"--user-data-dir={folder}",
                                "--remote-debugging-port=0"], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        note = folder / "DevToolsActivePort"
        wait_until(lambda: note.exists() and len(note.read_text().split()) == 2, "Chromium")
        yield Browser("ws://127.0.0.1:%s%s" % tuple(note.read_text().split()))
    finally:
        process.terminate()
        process.wait()
