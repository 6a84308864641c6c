import subprocess
from contextlib import contextmanager

from tests.support.needs import ROOT, program
from tests.support.servers import free_port, running


def _as_shipped(folder, server, port):
    """The configuration that users are given, under the prefix that its comment describes."""
    text = (ROOT / "deploy/nginx.conf").read_text().replace("/etc/ssl/fairrmab", str(folder))
    text = text.replace("listen 443", f"listen 127.0.0.1:{port}").replace("http://127.0.0.1:8000", server.url)
    return text.replace("location / {", "location /fair/ {")


@contextmanager
def nginx(folder, server, tls=False, shipped=False):
    """Serves it under /fair/, and gives its own address. Unless `shipped`, it takes 1 MB and redirects /old/."""
    port, certificate = free_port(), f"ssl_certificate {folder}/cert.pem; ssl_certificate_key {folder}/key.pem;" * tls
    if tls:
        request = (
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -keyout key.pem -out cert.pem"
            " -addext subjectAltName=IP:127.0.0.1"
        )
        subprocess.run([program("openssl"), *request.split()], cwd=folder, check=True, capture_output=True)
    temporary = " ".join(f"{kind}_temp_path {folder};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    as_it_comes = f"""server {{ listen 127.0.0.1:{port} {"ssl" * tls}; {certificate}
        location /fair/ {{ proxy_pass {server.url}/; }}
        location /old/ {{ return 308 /fair/; }} }}"""
    (folder / "nginx.conf").write_text(
        f"""daemon off; master_process off; pid {folder}/nginx.pid; events {{}}
        http {{ access_log {folder}/access.log; {temporary}
        {_as_shipped(folder, server, port) if shipped else as_it_comes} }}"""
    )
    with running([program("nginx"), "-e", folder / "error.log", "-c", folder / "nginx.conf"], port):
        yield f"http{'s' * tls}://127.0.0.1:{port}"
