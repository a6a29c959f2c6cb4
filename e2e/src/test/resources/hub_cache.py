"""Keeps a model in a cache of huggingface_hub, and prints the directory of its snapshot.

    hub_cache.py download HF_HOME MODEL    downloads the files of the directory MODEL from a stub of the hub on loopback
    hub_cache.py offline HF_HOME           finds them in the cache

The stub breaks off the first download of each large file. For a name that starts with "restarted" it then ignores the range that the
client asks for, so that the client truncates its file and starts again.
"""
import hashlib
import http.server
import json
import os
import pathlib
import sys
import threading

REPOSITORY = 'org/model'
COMMIT = '1234567890' * 4
CHUNK_BYTES = 10 << 20  # The client writes in chunks of this size.

action, home, *model = sys.argv[1:]
files = {str(path.relative_to(root)): path.read_bytes() for root in model for path in pathlib.Path(root).rglob('*') if path.is_file()}
starts = {name: [] for name in files}


class Hub(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        path = self.path.partition('?')[0]
        name = path.partition(f'/resolve/{COMMIT}/')[2]
        if name in files:
            self.send_file(name, files[name])
        elif path == f'/api/models/{REPOSITORY}/revision/main':
            self.send_json({'id': REPOSITORY, 'sha': COMMIT})
        elif path == f'/api/models/{REPOSITORY}/tree/{COMMIT}':
            self.send_json([{'type': 'file', 'path': name, 'size': len(data), 'oid': etag(data)} for name, data in files.items()])
        else:
            self.send_error(404)

    do_HEAD = do_GET

    def send_json(self, value):
        body = json.dumps(value).encode()
        self.send_head(200, {'Content-Length': len(body)})
        self.wfile.write(body)

    def send_file(self, name, data):
        asked = int(self.headers.get('Range', 'bytes=0-').removeprefix('bytes=').partition('-')[0])
        start = 0 if name.startswith('restarted') else asked
        headers = {'Content-Length': len(data) - start, 'ETag': f'"{etag(data)}"', 'X-Repo-Commit': COMMIT}
        if start:
            headers['Content-Range'] = f'bytes {start}-{len(data) - 1}/{len(data)}'
        self.send_head(206 if start else 200, headers)
        if self.command == 'GET':
            starts[name].append(asked)
            self.wfile.write(data[start:] if asked else data[:CHUNK_BYTES + 1])

    def send_head(self, status, headers):
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()


def etag(data):
    return hashlib.sha1(data).hexdigest()


hub = http.server.ThreadingHTTPServer(('127.0.0.1', 0), Hub)
threading.Thread(target=hub.serve_forever, daemon=True).start()

# The library reads its settings when it is imported. It gets no token, proxy or other setting of this machine.
os.environ.clear()
os.environ.update(HF_HOME=home, HF_ENDPOINT=f'http://127.0.0.1:{hub.server_port}', HF_HUB_OFFLINE=str(action == 'offline'),
                  HF_HUB_DISABLE_TELEMETRY='1', HF_HUB_DISABLE_UPDATE_CHECK='1', HF_HUB_DISABLE_XET='1', HF_HUB_DISABLE_PROGRESS_BARS='1')
import huggingface_hub

snapshot = huggingface_hub.snapshot_download(REPOSITORY)
assert huggingface_hub.snapshot_download(REPOSITORY) == snapshot
for name, data in files.items():
    assert not data or starts[name] == ([0, CHUNK_BYTES] if len(data) > CHUNK_BYTES else [0]), starts
cache = huggingface_hub.scan_cache_dir()
assert [repository.repo_id for repository in cache.repos] == [REPOSITORY] and not cache.warnings, cache
print(snapshot)
