# The agent image: one node of ohmesh.
#
#   docker build -t ohmesh .
#
# Any base will do that has Python 3.11 or later as `python3`, with pip 22.3 or later.
ARG BASE_IMAGE=python:3.11-slim

FROM ${BASE_IMAGE} AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore
# A node needs only these three of ohmesh's dependencies.
RUN python3 -m venv --without-pip /opt/ohmesh \
    && python3 -m pip --python /opt/ohmesh/bin/python install --no-compile \
        "msgpack>=1.0" "numpy>=1.26" "pyzmq>=26" \
    && find /opt/ohmesh -type d -name tests -prune -exec rm -r {} + \
    && python3 -m compileall -q /opt/ohmesh/lib
COPY . /source
RUN python3 -m pip --python /opt/ohmesh/bin/python install --no-deps /source \
    && cp /opt/ohmesh/lib/python3*/site-packages/ohmesh/agents/sockets/health.py /opt/ohmesh/

FROM ${BASE_IMAGE}
COPY --from=build /opt/ohmesh /opt/ohmesh
ENV PATH=/opt/ohmesh/bin:$PATH OHMESH_HEALTH_SOCKET=/dev/shm/ohmesh-health
USER 10001:10001
HEALTHCHECK --interval=15s --timeout=10s --start-period=60s \
    CMD ["python3", "-I", "-S", "/opt/ohmesh/health.py"]
ENTRYPOINT ["ohmesh"]
CMD ["agent", "--config", "/run/secrets/node.json"]
