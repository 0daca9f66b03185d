"""Opens a page in headless Chromium, over its debugging pipe, and records what it does."""

import json
import os
import select
import shutil
import subprocess
import tempfile
from dataclasses import dataclass

import pytest

_INSPECT = """({
    text: document.body.innerText,
    images: [...document.images].map(image => image.naturalWidth),
    scripts: document.scripts.length,
})"""
_FLAGS = [
    "--headless",
    "--no-sandbox",  # CI runs as root
    "--disable-gpu",
    "--disable-background-networking",
    "--disable-component-update",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND",  # nothing can leave the machine
    "--remote-debugging-pipe",
]


@dataclass
class Page:
    text: str
    images: list  # each one's width, which is 0 if it could not be shown
    scripts: int
    requests: list  # other than for the page itself and its inline data
    errors: list


class _Pipe:
    def __init__(self, process):
        self.process, self.buffer, self.events, self.session = process, b"", [], {}

    def receive(self):
        while b"\0" not in self.buffer:
            assert select.select([self.process.stdout], [], [], 120)[0], "Chromium is silent"
            chunk = os.read(self.process.stdout.fileno(), 1 << 20)
            assert chunk, "Chromium has ended"
            self.buffer += chunk
        message, self.buffer = self.buffer.split(b"\0", 1)
        self.events.append(json.loads(message))
        return self.events[-1]

    def call(self, method, **params):
        number = len(self.events) + 1
        message = {"id": number, "method": method, "params": params} | self.session
        os.write(self.process.stdin.fileno(), json.dumps(message).encode() + b"\0")
        while (reply := self.receive()).get("id") != number:
            pass
        return reply["result"]

    def seen(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]


def _visit(pipe, address):
    target = pipe.call("Target.createTarget", url="about:blank")
    pipe.session = pipe.call("Target.attachToTarget", flatten=True, **target)
    for domain in ("Network", "Log", "Runtime", "Page"):
        pipe.call(f"{domain}.enable")
    pipe.call("Page.setLifecycleEventsEnabled", enabled=True)
    loader = pipe.call("Page.navigate", url=address)["loaderId"]
    while ("load", loader) not in [
        (event["name"], event["loaderId"]) for event in pipe.seen("Page.lifecycleEvent")
    ]:
        pipe.receive()
    found = pipe.call("Runtime.evaluate", expression=_INSPECT, returnByValue=True)
    urls = [event["request"]["url"] for event in pipe.seen("Network.requestWillBeSent")]
    return Page(
        **found["result"]["value"],
        requests=[url for url in urls if url != address and not url.startswith("data:")],
        errors=pipe.seen("Log.entryAdded")
        + pipe.seen("Runtime.exceptionThrown")
        + pipe.seen("Runtime.consoleAPICalled"),
    )


def open_page(path):
    browser = next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)
    if browser is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("no chromium on PATH")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        # Chromium reads commands from descriptor 3 and answers on 4.
        shell = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh"]
        command = [*shell, browser, *_FLAGS, f"--user-data-dir={profile}"]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
            try:
                return _visit(_Pipe(process), path.resolve().as_uri())
            finally:
                process.terminate()


def open_report(path):
    """The page, having checked that it is clean, offline and shows all its pictures."""
    page = open_page(path)
    assert page.errors == []
    assert page.requests == []
    assert page.scripts == 0
    assert all(page.images)
    return page
