"""Serves the reports that summaries link to, and nothing else. Dagster's webserver takes no new routes."""

from __future__ import annotations

import os
import socket
import subprocess
import sys
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from disco_assets import reports
from disco_core.study.home.home import Home

_HEADERS = {
    "Content-Type": "text/html; charset=utf-8",
    # A report is one file with no script, and holds text that users wrote.
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def serve(home: Home, listener: socket.socket) -> None:
    """Answers on a listening socket until the process is stopped."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 60

        def do_GET(self) -> None:
            page = reports.read(home, self.path.partition("?")[0])
            if page is None:
                return self.send_error(
                    HTTPStatus.NOT_FOUND, explain="No such report. It may have been cleaned up"
                )
            self.send_response(HTTPStatus.OK)
            for name, value in (_HEADERS | {"Content-Length": str(len(page))}).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(page)

        def log_message(self, *_: object, **__: object) -> None:
            pass

    with ThreadingHTTPServer(listener.getsockname(), Handler, bind_and_activate=False) as server:
        server.socket.close()
        server.socket = listener
        server.serve_forever()


def serve_beside(home: Home, listener: socket.socket) -> None:
    """Serves from a process that ends with this one, or with the program that this one becomes."""
    lifeline, held = os.pipe()
    os.set_inheritable(held, True)
    command = [sys.executable, "-P", "-m", __name__, str(home.path), str(listener.fileno())]
    subprocess.Popen(command, stdin=lifeline, pass_fds=[listener.fileno()], process_group=0)
    os.close(lifeline)


if __name__ == "__main__":
    inherited = socket.socket(fileno=int(sys.argv[2]))
    threading.Thread(target=serve, args=(Home(sys.argv[1]), inherited), daemon=True).start()
    sys.stdin.read()
