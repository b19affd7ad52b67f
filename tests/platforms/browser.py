"""Headless Chromium, driven through its DevTools port, for looking at Home Assistant's own pages."""
import base64
import json
import os
import urllib.request

import websocket

from harness import free_port, wait_until

# Home Assistant's pages keep their text in nested shadow trees.
ALL_TEXT = """(function text(node) {
    return node.nodeType == Node.TEXT_NODE ? node.data
        : [...(node.shadowRoot?.childNodes ?? []), ...node.childNodes].map(text).join(" ");
})(document.body ?? document)"""


class Browser:
    def __init__(self, lab):
        port = free_port()
        self.process = lab.spawn(
            "chromium", "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--no-proxy-server",
            "--disable-background-networking", "--disable-component-update", "--disable-sync", "--hide-scrollbars",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", f"--user-data-dir={lab.folder / str(port)}",
            f"--remote-debugging-port={port}", *["--no-sandbox"] * (os.geteuid() == 0), "about:blank")
        self.process.wait_log("DevTools listening")
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        page, = wait_until(lambda: [target for target in json.load(opener.open(f"http://127.0.0.1:{port}/json"))
                                    if target["type"] == "page"], "Chromium's page")
        self._socket = websocket.create_connection(page["webSocketDebuggerUrl"], timeout=120, suppress_origin=True)

    def close(self):
        self._socket.close()
        self.process.stop()

    def call(self, method, **params):
        self._socket.send(json.dumps({"id": 1, "method": method, "params": params}))
        while "id" not in (reply := json.loads(self._socket.recv())):
            pass
        return reply.get("result", {})

    def open(self, hass, path, width, height):
        tokens = {"hassUrl": hass.url, "access_token": hass.token, "expires": 2**52}
        self.call("Page.enable")
        self.call("Network.enable")
        self.call("Network.setBlockedURLs", urls=["*/api/brands/*"])  # Home Assistant would fetch these logos
        self.call("Page.addScriptToEvaluateOnNewDocument", source=f"localStorage.hassTokens = '{json.dumps(tokens)}'")
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=height, deviceScaleFactor=1, mobile=False)
        self.call("Page.navigate", url=hass.url + path)

    def wait_text(self, *texts):
        def missing():
            page = self.call("Runtime.evaluate", expression=ALL_TEXT).get("result", {}).get("value", "")
            return [text for text in texts if text not in " ".join(page.split())]  # no-break spaces too
        try:
            wait_until(lambda: not missing(), timeout=120)
        except AssertionError:
            assert missing() == []

    def save(self, path):
        """Waits for the page to stand still."""
        shots = []

        def is_still():
            shots.append(self.call("Page.captureScreenshot")["data"])
            return shots[-25:] == [shots[-1]] * 25
        wait_until(is_still, "the page to stand still", 120)
        path.write_bytes(base64.b64decode(shots[-1]))
