# Targets: edge, fusion, and faults (for the scenario runner). Build from the repository's root:
#   docker build -f deploy/Dockerfile --target edge -t steinwatch-edge .
# With no registry, run deploy/offline-base.sh and add:
#   --build-arg BASE=steinwatch-base --build-arg TOOLS=steinwatch-tools
ARG BASE=python:3.12-slim
# TOOLS must have the same Python and C library as BASE. What else it lacks comes from apt.
ARG TOOLS=${BASE}

FROM ${TOOLS} AS faults
RUN command -v iptables-nft && ls /usr/lib/*/faketime \
    || (apt-get update && apt-get install --yes --no-install-recommends iptables libfaketime)
RUN mkdir /faketime && cp /usr/lib/*/faketime/libfaketimeMT.so.1 /faketime/
COPY deploy/image/bad_link.py /opt/
ENTRYPOINT ["python3", "/opt/bad_link.py"]

# A stage of its own, so that the dependencies are installed again only when their list changes.
FROM ${BASE} AS wanted
COPY pyproject.toml deploy/image/requirements.py /
RUN mkdir /wanted && for part in edge fusion; do python3 requirements.py $part > /wanted/$part || exit; done

FROM ${TOOLS} AS build
RUN command -v gcc || (apt-get update && apt-get install --yes --no-install-recommends gcc libc6-dev)
ENV PIP_NO_CACHE_DIR=1 PIP_ROOT_USER_ACTION=ignore PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /source
COPY --from=wanted /wanted /wanted
RUN for part in edge fusion; do \
        python3 -m pip install --no-compile --target /packages/$part --requirement /wanted/$part || exit; \
    done \
    && rm -rf /packages/*/bin /packages/*/zmq/tests /packages/*/numpy/tests /packages/*/numpy/*/tests \
    && python3 -m compileall -q /packages
COPY pyproject.toml setup.py MANIFEST.in README.md LICENSE ./
COPY common common
COPY edge edge
COPY fusion fusion
# The package installs without its C kernels if they fail to compile; an image must not.
RUN python3 -m pip install --no-deps --target /own/fusion . \
    && PYTHONPATH=/own/fusion:/packages/fusion python3 -c \
        "[__import__(f'steinwatch_fusion.{p}._native') for p in ('detectors', 'baseline', 'evidence', 'intake', 'offline')]" \
    && cp -a /own/fusion /own/edge \
    && rm -r /own/edge/steinwatch_fusion /own/edge/bin/steinwatch \
        /own/fusion/steinwatch_edge /own/fusion/bin/steinwatch-edge

FROM ${BASE} AS runtime
# Base images come without bytecode, and a non-root process would compile it again at every start.
RUN python3 -c "import compileall, re, sysconfig; compileall.compile_dir(sysconfig.get_path('stdlib'), \
        quiet=2, rx=re.compile('/(site-packages|test|idlelib|tkinter|lib2to3|pydoc_data|distutils)/'))" \
    && echo 'steinwatch:x:5570:5570::/state:/bin/false' >> /etc/passwd \
    && echo 'steinwatch:x:5570:' >> /etc/group \
    && install -d -o 5570 -g 5570 /state /enrolment
ENV PATH=/opt/steinwatch/bin:$PATH PYTHONPATH=/opt/steinwatch PYTHONUNBUFFERED=1
USER 5570:5570
WORKDIR /state
VOLUME /state

# Steinwatch itself is the last layer, and the only one that a change to the source replaces.
FROM runtime AS edge
# /dev/shm is memory in every container, so the status file costs an SD card nothing.
ENV STEINWATCH_EDGE_STATE=/state STEINWATCH_EDGE_STATUS_FILE=/dev/shm/status.json
HEALTHCHECK --interval=15s --timeout=15s --start-period=60s CMD ["python3", "-IS", "/opt/node_health.py"]
ENTRYPOINT ["steinwatch-edge"]
CMD ["run"]
COPY deploy/image/node_health.py deploy/image/start_node.py /opt/
COPY --from=build /packages/edge /opt/steinwatch
COPY --from=build /own/edge /opt/steinwatch

FROM runtime AS fusion
ENV STEINWATCH_STATE=/state STEINWATCH_LISTEN=0.0.0.0:5570 OPENBLAS_NUM_THREADS=1
EXPOSE 5570 5571
HEALTHCHECK --interval=15s --timeout=15s --start-period=60s CMD ["steinwatch", "status"]
ENTRYPOINT ["steinwatch"]
CMD ["fusion"]
COPY deploy/image/start_fusion.py /opt/
COPY --from=build /packages/fusion /opt/steinwatch
COPY --from=build /own/fusion /opt/steinwatch
