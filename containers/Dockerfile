# From the top of the repository:
#   docker build -f containers/Dockerfile -t calvaria .
# The base needs python3, 3.11 or later, with its venv module.
ARG BASE_IMAGE=python:3.12-slim-bookworm

FROM ${BASE_IMAGE} AS build
ARG PIP_CERT
RUN python3 -m venv /opt/calvaria
COPY requirements.lock /source/
RUN /opt/calvaria/bin/pip install --no-cache-dir -r /source/requirements.lock
COPY . /source
RUN /opt/calvaria/bin/pip install --no-cache-dir --no-deps /source
RUN /opt/calvaria/bin/python /source/containers/precompile.py

FROM ${BASE_IMAGE}
COPY --from=build /opt/calvaria /opt/calvaria
RUN useradd --uid 1000 --no-create-home calvaria
# A home folder that Apptainer binds in must not lend its Python packages.
ENV PATH=/opt/calvaria/bin:/usr/local/bin:/usr/bin:/bin NO_ET=1 PYTHONNOUSERSITE=1 \
    CALVARIA_PORTABLE_KERNELS=1
USER 1000
WORKDIR /tmp
ENTRYPOINT ["/opt/calvaria/bin/calvaria"]
CMD ["--help"]
