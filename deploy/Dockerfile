# One image for every container. From the repository's root: docker build -f deploy/Dockerfile -t disco .
FROM python:3.12-bookworm AS build
ARG EXTRAS=postgres,k8s,cluster,s3
RUN python -m venv /opt/disco
COPY pyproject.toml setup.py README.md LICENSE MANIFEST.in constraints.txt /src/
COPY disco_core /src/disco_core
COPY assets /src/assets
COPY disco_pipeline /src/disco_pipeline
COPY examples /src/examples
COPY models /src/models
# NumPy's samplers are linked in. An isolated build would take the newest NumPy, whose draws may differ.
RUN python -m venv /tools && /tools/bin/pip install --no-cache-dir -c /src/constraints.txt setuptools cython numpy
RUN /tools/bin/pip wheel --no-cache-dir --no-build-isolation --no-deps --wheel-dir /wheels /src /src/models
RUN /opt/disco/bin/pip install --no-cache-dir -c /src/constraints.txt \
    "$(echo /wheels/disco_pipeline-*.whl)[${EXTRAS}]" /wheels/disco_models-*.whl
RUN /opt/disco/bin/python -c "import numpy, disco_core.kernel.streams as s; assert s.LINKED_NUMPY == numpy.__version__"

FROM python:3.12-slim-bookworm
COPY --from=build /opt/disco /opt/disco
# A new Docker volume takes its owner from the folder that it covers.
RUN useradd --uid 10001 --home-dir /tmp --no-create-home disco \
    && install -d -o disco -g disco /var/lib/disco /var/lib/disco/dagster /var/lib/disco/inbox
ENV PATH=/opt/disco/bin:$PATH
USER 10001
WORKDIR /var/lib/disco
CMD ["disco", "--help"]
