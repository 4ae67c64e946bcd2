# Build from the project's root: docker build -f docker/Dockerfile -t uws-cosim .
FROM python:3.12-slim

RUN --mount=type=bind,target=/source \
    pip install --no-cache-dir "/source[swmm,plc,export,cluster]" \
    && useradd --create-home --uid 1000 cosim \
    && install -d -o cosim -g cosim /work /work/keys /work/results /cache

USER 1000
# The installation is read-only to this user, so compiled kernels go to a volume.
ENV NUMBA_CACHE_DIR=/cache
WORKDIR /work
CMD ["cosim", "--help"]
