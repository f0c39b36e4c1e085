"""A loopback stand-in that answers as much of W&B's protocol as a run needs to finish."""

import json
import re
from http.server import BaseHTTPRequestHandler


def _answer(operation, variables, url):
    project = {"id": "p", "name": variables.get("project"), "entity": {"id": "e", "name": "me"}}
    bucket = {"id": "r", "name": variables.get("name"), "project": project}
    files = [{"name": name, "uploadUrl": f"{url}/up"} for name in variables.get("files") or ()]
    artifact = {"id": "a", "state": "COMMITTED", "artifactSequence": {"latestArtifact": None}}
    return {
        "Viewer": {"viewer": {"id": "u", "entity": "me", "flags": "{}", "teams": {"edges": []}}},
        "UpsertBucket": {"upsertBucket": {"bucket": bucket, "inserted": True}},
        "CreateRunFiles": {"createRunFiles": {"runID": "r", "uploadHeaders": [], "files": files}},
        "ArtifactType": {"project": None},
        "CreateArtifact": {"createArtifact": {"artifact": artifact}},
    }.get(operation, {})


def wandb_handler(streamed):
    """Return a handler class that appends ``(path, body)`` of each file stream to ``streamed``."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body, reply = self.rfile.read(int(self.headers.get("Content-Length", 0))), {}
            if self.path.endswith("/file_stream"):
                streamed.append((self.path, json.loads(body)))
            elif self.path == "/graphql":
                request = json.loads(body)
                operation = re.search(r"(?:query|mutation)\s+(\w*)", request["query"])[1]
                url = f"http://{self.headers['Host']}"
                reply = {"data": _answer(operation, request.get("variables") or {}, url)}
            encoded = json.dumps(reply).encode()
            self.send_response(200)
            self.send_header("Content-Length", str(len(encoded)))
            self.end_headers()
            self.wfile.write(encoded)

        do_PUT = do_POST

        def log_message(self, *_):
            """Keep the tests' output clean."""

    return Handler
