"""A folder served as one read-only S3 bucket, on loopback: just what PyArrow asks for."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit
from xml.sax.saxutils import escape

KEY, SECRET = "dummy-key", "dummy-secret"
ENVIRONMENT = {"AWS_EC2_METADATA_DISABLED": "true", "NO_PROXY": "127.0.0.1"}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url, folder = urlsplit(self.path), self.server.folder
        bucket, _, key = unquote(url.path).lstrip("/").partition("/")
        if f"Credential={KEY}/" not in self.headers.get("Authorization", ""):
            return self.reply(403, b"<Error><Code>AccessDenied</Code></Error>")
        if bucket != "bucket" or (key and (key.endswith("/") or not (folder / key).is_file())):
            return self.reply(404, b"<Error><Code>NoSuchKey</Code></Error>")
        if not key:
            return self.reply(200, listing(folder, dict(parse_qsl(url.query))).encode())
        data = (folder / key).read_bytes()
        if "Range" not in self.headers:
            return self.reply(200, data)
        first, last = map(int, self.headers["Range"].removeprefix("bytes=").split("-"))
        return self.reply(206, data[first : last + 1], f"bytes {first}-{last}/{len(data)}")

    do_HEAD = do_GET

    def reply(self, status, body, span=None):
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        if span:
            self.send_header("Content-Range", span)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    def log_message(self, *_):
        pass


def listing(folder, query):
    prefix, entries = query.get("prefix", ""), {}
    for path in sorted(filter(lambda path: path.is_file(), folder.rglob("*"))):
        key = path.relative_to(folder).as_posix()
        if not key.startswith(prefix):
            continue
        name, slash, _ = key.removeprefix(prefix).partition("/")
        if slash and "delimiter" in query:
            below = escape(f"{prefix}{name}/")
            entries[below] = f"<CommonPrefixes><Prefix>{below}</Prefix></CommonPrefixes>"
        else:
            size = path.stat().st_size
            entries[key] = f"<Contents><Key>{escape(key)}</Key><Size>{size}</Size></Contents>"
    count = f"<KeyCount>{len(entries)}</KeyCount><IsTruncated>false</IsTruncated>"
    return f"<ListBucketResult>{count}{''.join(entries.values())}</ListBucketResult>"


@contextmanager
def serving(folder):
    """Yield a function from a key to its address, which names the endpoint, region and login."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.folder = folder
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        options = f"endpoint_override=127.0.0.1:{server.server_port}&scheme=http&region=us-east-1"
        try:
            yield lambda key, login=KEY: f"s3://{login}:{SECRET}@bucket/{key}?{options}"
        finally:
            server.shutdown()
