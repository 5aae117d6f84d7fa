# matrixid on conda-forge's DOLFINx, with MPICH, off-screen drawing and JupyterLab, at the locked
# versions. Any recent Debian or Ubuntu will do as the base. Build from the checkout's root.
ARG BASE=docker.io/library/debian:trixie-slim
ARG MICROMAMBA=docker.io/mambaorg/micromamba:2
FROM ${MICROMAMBA} AS micromamba
FROM ${BASE}

# pyvista draws through Mesa's EGL.
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates libegl1 libgl1 libgl1-mesa-dri \
    && rm -rf /var/lib/apt/lists/*

COPY --from=micromamba /bin/micromamba /usr/local/bin/
COPY . /opt/matrixid
RUN MAMBA_ROOT_PREFIX=/tmp/mamba PIP_NO_CACHE_DIR=1 sh /opt/matrixid/scripts/setup.sh lab \
    && rm -rf /tmp/mamba \
    && useradd --create-home matrixid \
    && chmod 1777 /home/matrixid \
    && install -d -o matrixid -g matrixid /data
COPY --chown=matrixid:matrixid demos /data/demos

# The home folder takes caches, also from whichever user `docker run --user` names.
ENV PATH=/opt/matrixid/.venv/bin:/usr/local/bin:/usr/bin:/bin LANG=C.UTF-8 HOME=/home/matrixid
USER matrixid
WORKDIR /data

EXPOSE 8888
CMD ["matrixid", "--help"]
