# One image for the operator, emulated functions, gates and the load generator. Build it from the repository's root.
ARG BASE=python:3.11-slim-bookworm
FROM ${BASE}
ARG PIP_CERT

RUN command -v haproxy || { apt-get update && apt-get install -y --no-install-recommends haproxy && rm -rf /var/lib/apt/lists/*; }

# Dependencies first, so that a change to the source rebuilds only the last layer. The standard library is
# compiled here because pods cannot write bytecode, and some start on a hundredth of a core.
COPY pyproject.toml constraints.txt /src/
RUN python3 -m venv /opt/flexshare \
 && python3 -c "import tomllib; print(*tomllib.load(open('/src/pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" >/src/dependencies.txt \
 && /opt/flexshare/bin/pip install --no-cache-dir --constraint /src/constraints.txt --requirement /src/dependencies.txt \
 && python3 -m compileall -q -x 'test|-packages' "$(python3 -c "import sysconfig; print(sysconfig.get_path('stdlib'))")"

COPY README.md /src/
COPY operator /src/operator
RUN /opt/flexshare/bin/pip install --no-cache-dir --no-deps /src

# kopf asks for the user's name, and this uid has none. The planner's arrays are too small to gain from threads.
ENV PATH=/opt/flexshare/bin:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin \
    USER=flexshare PYTHONUNBUFFERED=1 OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MALLOC_ARENA_MAX=2
USER 65532:65532
CMD ["flexshare-operator"]
