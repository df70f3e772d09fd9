# From the root of a clone, after `make dist`:
#   docker build -f examples/kubernetes/Dockerfile -t headrace dist
# The base needs the Python, and at least the glibc, that the wheel was built with.
ARG BASE=python:3.11-slim-bookworm
FROM ${BASE}
COPY *.whl /tmp/
RUN python3 -m venv /opt/headrace \
 && /opt/headrace/bin/pip install --no-cache-dir /tmp/*.whl \
 && useradd --create-home --uid 1000 headrace
ENV PATH=/opt/headrace/bin:$PATH HEADRACE_LOG_FORMAT=json
USER 1000
WORKDIR /home/headrace
ENTRYPOINT ["headrace"]
