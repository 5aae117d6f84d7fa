# matrixid with DOLFINx, MPICH, off-screen drawing and JupyterLab, at the locked versions.
# Any Debian or Ubuntu base with Python 3.12 or later will do. Build from the checkout's root.
ARG BASE=docker.io/library/debian:trixie-slim
FROM ${BASE}

# DOLFINx compiles its forms with gcc, and pyvista draws through Mesa's EGL.
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates gcc libc6-dev libegl1 libgl1 libgl1-mesa-dri python3-dev python3-venv \
    && rm -rf /var/lib/apt/lists/*

ENV PATH=/opt/matrixid/bin:/usr/local/bin:/usr/bin:/bin:/usr/sbin LANG=C.UTF-8
COPY pyproject.toml requirements.lock README.md LICENSE /src/
COPY matrixid /src/matrixid
RUN python3 -m venv /opt/matrixid \
    && pip install --no-cache-dir --constraint /src/requirements.lock "/src[fenicsx,lab]" \
    && rm -rf /src/build

# The home folder takes caches, also from whichever user `docker run --user` names.
RUN useradd --create-home matrixid && chmod 1777 /home/matrixid \
    && install -d -o matrixid -g matrixid /data
COPY --chown=matrixid:matrixid demos /data/demos
USER matrixid
ENV HOME=/home/matrixid
WORKDIR /data

EXPOSE 8888
CMD ["matrixid", "--help"]
