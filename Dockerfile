FROM python:3.11-slim-bookworm

# The cpu back end builds its kernels on first use. Debian keeps one version of a package, so a pin would break.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends g++ \
    && rm -rf /var/lib/apt/lists/*

WORKDIR /opt/gpulbm
COPY pyproject.toml README.md ./
COPY gpulbm gpulbm
COPY kernels kernels
COPY examples examples

# CuPy and NVRTC come as wheels, so the host supplies only its driver.
ARG CUDA=cuda12
# hadolint ignore=DL3013
RUN pip install --no-cache-dir ".[${CUDA}]" \
    && useradd --create-home --uid 1000 bench

# The caches are under /tmp, so that any --user can write them.
ENV NVIDIA_VISIBLE_DEVICES=all \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility \
    CUPY_CACHE_DIR=/tmp/cupy \
    GPULBM_CACHE_DIR=/tmp/gpulbm \
    MPLCONFIGDIR=/tmp/matplotlib

USER 1000
WORKDIR /home/bench
ENTRYPOINT ["gpulbm"]
CMD ["bench"]
