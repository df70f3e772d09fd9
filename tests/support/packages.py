"""Python packages that are made here, and an index on loopback that serves them."""

import base64
import ssl
import threading
import zipfile
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

from airbyte import CONNECTORS


def write_wheel(folder, name, version="1", *, code="", data=None, fields=()):
    """One with `code` has a command, which calls its `main`. `fields` are lines of its metadata."""
    module = name.replace("-", "_")
    about = f"{module}-{version}.dist-info"
    metadata = ["Metadata-Version: 2.1", f"Name: {name}", f"Version: {version}", *fields]
    files = {f"{module}/{path}": text for path, text in (data or {}).items()} | {
        f"{module}/__init__.py": f"VERSION = {version!r}\n{code}",
        f"{about}/METADATA": "\n".join(metadata) + "\n",
        f"{about}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
    }
    if code:
        files[f"{about}/entry_points.txt"] = f"[console_scripts]\n{name} = {module}:main\n"
    files[f"{about}/RECORD"] = "".join(f"{path},,\n" for path in [*files, f"{about}/RECORD"])
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{module}-{version}-py3-none-any.whl"
    with zipfile.ZipFile(path, "w") as wheel:
        for member, text in files.items():
            wheel.writestr(member, text)
    return path


def running(script, *arguments):
    """The code of a package that is one of the scripted connectors."""
    return f"""
import runpy, sys

def main():
    sys.path.insert(0, {str(CONNECTORS)!r})
    sys.dont_write_bytecode = True
    sys.argv[1:1] = {list(map(str, arguments))!r}
    runpy.run_path({str(CONNECTORS / script)!r})
"""


def own_cache(headrace):
    """Gives it an empty cache and none of this machine's pip settings. Returns the cache."""
    inherited = ("PIP_", "UV_", "SSL_CERT_", "REQUESTS_CA_", "CURL_CA_")
    headrace.env = {k: v for k, v in headrace.env.items() if not k.startswith(inherited)}
    headrace.env["PIP_CONFIG_FILE"] = "/dev/null"
    headrace.env["XDG_CACHE_HOME"] = str(headrace.folder / "cache")
    return headrace.folder / "cache" / "headrace"


@contextmanager
def index_of(folder, *, login=None, certificate=None):
    """Yields its `HOST:PORT`. It answers as a proxy too, whatever host it is asked for."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            name = urlsplit(self.path).path.strip("/").rpartition("/")[2]
            wheels = sorted(folder.glob(f"{name.replace('-', '_')}-*.whl"))
            body = "".join(f'<a href="/{each.name}">{each.name}</a>' for each in wheels).encode()
            if name.endswith(".whl"):
                body = (folder / name).read_bytes()
            wanted = login and f"Basic {base64.b64encode(login.encode()).decode()}"
            refused = wanted and self.headers["Authorization"] != wanted
            self.send_response(401 if refused else 200 if body else 404)
            self.send_header("Content-Type", "text/html")
            self.send_header("Content-Length", "0" if refused else str(len(body)))
            self.end_headers()
            if not refused and self.command == "GET":
                self.wfile.write(body)

        do_HEAD = do_GET

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
