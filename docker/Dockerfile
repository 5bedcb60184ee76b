# From the root of the repository:
#
#     docker build -f docker/Dockerfile -t repod .
#     mkdir -p results
#     docker run --rm --user "$(id -u):$(id -g)" -v "$PWD/results:/results" repod \
#         mpirun -n 2 python /opt/repod/demos/burgers.py
#     docker run --rm -w /opt/repod repod mpirun -n 2 python -m mpi4py -m pytest

# Any Debian or Ubuntu image with Python 3.10 or later in its archive will do.
ARG BASE=docker.io/library/debian:bookworm-slim
FROM ${BASE}

RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates python3-venv \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home repod \
    && install -d -o repod -g repod /results

# The environment comes before the source, so that a change to the code reuses this layer.
ENV REPOD_ENV=/opt/env
COPY run environment.yml /opt/repod/
RUN XDG_CACHE_HOME=/tmp/downloads /opt/repod/run python -c "import dolfinx" \
    && rm -rf /tmp/downloads

# demos/fit_pyclaw.py needs PyClaw, which comes only as source.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends gfortran libgfortran5 \
    && /opt/repod/run pip install --no-cache-dir "clawpack>=5.14" \
    && apt-get purge --yes --auto-remove gfortran \
    && rm -rf /var/lib/apt/lists/*

COPY . /opt/repod
# Users cannot write here, and would compile the source again at every start.
RUN /opt/repod/run python -m compileall -q /opt/repod

# Caches go where any --user can write.
ENV XDG_CACHE_HOME=/tmp/cache \
    MPLCONFIGDIR=/tmp/cache/matplotlib \
    PYTEST_ADDOPTS="-o cache_dir=/tmp/cache/pytest"
USER repod
WORKDIR /results
ENTRYPOINT ["/opt/repod/run"]
CMD ["mpirun", "-n", "2", "python", "/opt/repod/demos/burgers.py"]
