# The agent image: one node of ohmesh. Build it with `ohmesh image`, or in a checkout with
#
#   docker build -t ohmesh .
#
# Any base will do that has Python 3.11 or later as `python3`, with pip 22.3 or later.
# The Dockerfile at the top of a checkout is a symbolic link to this one.
ARG BASE_IMAGE=python:3.11-slim
FROM ${BASE_IMAGE}

# A node needs only these three of ohmesh's dependencies. The official images come without the
# standard library's bytecode, and on a read-only root every node would compile it at every start.
RUN python3 -m venv --without-pip /opt/ohmesh \
    && PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore \
        python3 -m pip --python /opt/ohmesh/bin/python install --no-compile --no-cache-dir \
        "msgpack>=1.0" "numpy>=1.26" "pyzmq>=26" \
    && find /opt/ohmesh -type d -name tests -prune -exec rm -r {} + \
    && python3 -m compileall -q /opt/ohmesh/lib \
    && python3 -m compileall -q -x '/(tests?|idlelib|lib2to3|site-packages)/' \
        "$(python3 -c 'import sysconfig; print(sysconfig.get_path("stdlib"))')"

COPY . /source
RUN home="$(echo /opt/ohmesh/lib/python3*/site-packages)/ohmesh" \
    && cp -r /source/package "$home" \
    && cp -r /source/agents /source/inputs /source/launcher /source/topologies "$home" \
    && rm -r /source \
    && chmod -R a+rX "$home" \
    && python3 -m compileall -q "$home" \
    && cp "$home/agents/sockets/health.py" /opt/ohmesh/ \
    && printf '#!/opt/ohmesh/bin/python\nfrom ohmesh.__main__ import main\nraise SystemExit(main())\n' \
        >/opt/ohmesh/bin/ohmesh \
    && chmod 755 /opt/ohmesh/bin/ohmesh

ARG VERSION=0.3.0
LABEL ohmesh.version=${VERSION}
ENV PATH=/opt/ohmesh/bin:$PATH OHMESH_HEALTH_SOCKET=/dev/shm/ohmesh-health OPENBLAS_NUM_THREADS=1
USER 10001:10001
HEALTHCHECK --interval=15s --timeout=10s --start-period=60s \
    CMD ["python3", "-I", "-S", "/opt/ohmesh/health.py"]
ENTRYPOINT ["ohmesh"]
CMD ["agent", "--config", "/run/secrets/node.json"]
