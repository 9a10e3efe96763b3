FROM python:3.11.9-slim-bookworm

RUN apt-get update \
    && apt-get install -y --no-install-recommends "openjdk-17-jre-headless=17.*" "procps=2:4.*" \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 1000 spstay \
    && install -d -o spstay /data

WORKDIR /opt/spstay
COPY docker/requirements.txt docker/
RUN pip install --no-cache-dir --requirement docker/requirements.txt
COPY pyproject.toml README.md LICENSE ./
COPY conf conf
COPY jobs jobs
COPY spstay spstay
# hadolint ignore=DL3013
RUN pip install --no-cache-dir --no-deps .

USER 1000
WORKDIR /data
CMD ["spstay", "--help"]
