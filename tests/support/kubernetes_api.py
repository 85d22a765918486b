"""A stand-in on loopback for the part of Kubernetes' API that Dagster uses. A Job is a local process."""

import contextlib
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        job = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.jobs[job["metadata"]["name"]] = (
            job,
            self.server.start_pod(job["spec"]["template"]["spec"]),
        )
        self._reply(201, job)

    def do_GET(self):
        name = self.path.partition("/jobs/")[2].removesuffix("/status")
        if name not in self.server.jobs:
            return self._reply(404, {})
        job, process = self.server.jobs[name]
        state = {None: "active", 0: "succeeded"}.get(process.poll(), "failed")
        self._reply(200, job | {"status": {state: 1}})

    def _reply(self, status, document):
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps(document).encode())

    def log_message(self, *arguments):
        pass


@contextlib.contextmanager
def kubernetes_api(kubeconfig, start_pod):
    """Writes a kubeconfig that names only this server, and yields each Job and its process by name."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.jobs, server.start_pod = {}, start_pod
        config = {
            "current-context": "test",
            "contexts": [{"name": "test", "context": {"cluster": "test"}}],
            "clusters": [{"name": "test", "cluster": {"server": f"http://127.0.0.1:{server.server_port}"}}],
        }
        kubeconfig.write_text(json.dumps(config))
        threading.Thread(target=server.serve_forever).start()
        try:
            yield server.jobs
        finally:
            server.shutdown()
