import base64
import http.server
import subprocess
import sys
import threading

import pytest
from support import PACKAGING, User, write_tar


@pytest.fixture
def user(tmp_path):
    return User(tmp_path / "home")


class Server(http.server.ThreadingHTTPServer):
    """Serves `folder` on loopback. It cuts archives short if `cuts`, and asks for `login` if there is one."""

    cuts = False
    login = None

    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), Handler)
        self.folder = folder
        self.url = f"http://127.0.0.1:{self.server_port}"

    def release(self, version, place="", body=None):
        """A release whose binary says which archive it came in."""
        folder = self.folder / place
        folder.mkdir(parents=True, exist_ok=True)
        for subdir in ("linux-64", "linux-aarch64", "osx-64", "osx-arm64", "win-64"):
            name = "conda-exec.exe" if subdir == "win-64" else "conda-exec"
            usual = f'if [ "$1" = --version ]; then echo conda-exec {version}; else echo {subdir}; fi'
            write_tar(folder / f"conda-exec-{subdir}.tar.gz", {name: f"#!/bin/sh\n{body or usual}\n"}, "gz")
        self.add_installers(place)

    def add_installers(self, place=""):
        arguments = ["installers", "--out", self.folder / place, "--base", f"{self.url}/{place}"]
        subprocess.run([sys.executable, PACKAGING / "build.py", *arguments], check=True)


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        login, path = self.server.login, self.server.folder / self.path.lstrip("/")
        if login and self.headers["Authorization"] != "Basic " + base64.b64encode(login.encode()).decode():
            return self.send_error(401)
        if not path.is_file():
            return self.send_error(404)
        data = path.read_bytes()
        self.send_response(200)
        self.send_header("Content-Length", len(data))
        self.end_headers()
        self.wfile.write(data[: len(data) // 2] if self.server.cuts and path.suffix == ".gz" else data)


@pytest.fixture
def server(tmp_path):
    (tmp_path / "served").mkdir()
    with Server(tmp_path / "served") as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()
