# Any Debian image with Python 3.11 or later and its venv module.
ARG BASE_IMAGE=python:3.11-slim-bookworm

FROM ${BASE_IMAGE} AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY migrations migrations
COPY service service
COPY simulator simulator
RUN python3 -m venv /opt/fairrmab \
    && /opt/fairrmab/bin/pip install --no-cache-dir -c constraints.txt . \
    && NUMBA_CPU_NAME=generic /opt/fairrmab/bin/fairrmab compile

FROM ${BASE_IMAGE}
COPY --from=build /opt/fairrmab /opt/fairrmab
RUN useradd --uid 10001 --home-dir /data --no-create-home fairrmab \
    && install -d -o fairrmab -g fairrmab /data
# The planner is compiled for any CPU of this architecture, so that no start has to.
ENV PATH=/opt/fairrmab/bin:$PATH \
    HOME=/data \
    NUMBA_CPU_NAME=generic \
    NUMBA_CACHE_DIR=/data/compiled \
    FAIRRMAB_HOST=0.0.0.0 \
    FAIRRMAB_DATABASE_URL=sqlite:////data/fairrmab.db
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=8s --start-period=30s \
    CMD ["python3", "-c", "import http.client as h, os; p = os.getenv('FAIRRMAB_PORT', ''); c = h.HTTPConnection('127.0.0.1', int(p) if p.isdecimal() else 8000); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
CMD ["fairrmab", "serve"]
