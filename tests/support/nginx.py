import subprocess
from contextlib import contextmanager

from tests.support.needs import program
from tests.support.servers import free_port, running


@contextmanager
def nginx(folder, server, tls=False):
    """Serves it under /fair/, takes bodies up to 1 MB, and redirects /old/. Gives its own address."""
    port, certificate = free_port(), f"ssl_certificate {folder}/cert.pem; ssl_certificate_key {folder}/key.pem;" * tls
    if tls:
        request = (
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -keyout key.pem -out cert.pem"
        )
        subprocess.run([program("openssl"), *request.split()], cwd=folder, check=True, capture_output=True)
    temporary = " ".join(f"{kind}_temp_path {folder};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    (folder / "nginx.conf").write_text(
        f"""daemon off; master_process off; pid {folder}/nginx.pid; events {{}}
        http {{ access_log {folder}/access.log; {temporary}
          server {{ listen 127.0.0.1:{port} {"ssl" * tls}; {certificate}
            location /fair/ {{ proxy_pass {server.url}/; }}
            location /old/ {{ return 308 /fair/; }} }} }}"""
    )
    with running([program("nginx"), "-e", folder / "error.log", "-c", folder / "nginx.conf"], port):
        yield f"http{'s' * tls}://127.0.0.1:{port}"
