FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY cpmstream cpmstream
RUN python -m venv /opt/cpmstream \
    && /opt/cpmstream/bin/pip install --no-cache-dir ".[aws,parquet,protobuf]"
COPY docker /opt/cpmstream/docker
RUN NUMBA_CACHE_DIR=/opt/cpmstream/docker/compiled \
    /opt/cpmstream/docker/start /opt/cpmstream/bin/python /opt/cpmstream/docker/precompile.py

FROM python:3.11-slim
COPY --from=build /opt/cpmstream /opt/cpmstream
COPY configs /etc/cpmstream
RUN useradd --uid 10001 --create-home cpmstream && install -d -o cpmstream /var/lib/cpmstream
ENV PATH=/opt/cpmstream/bin:$PATH NUMBA_CACHE_DIR=/var/lib/cpmstream/compiled
USER 10001
WORKDIR /var/lib/cpmstream
EXPOSE 6066 6068
ENTRYPOINT ["/opt/cpmstream/docker/start", "cpmstream"]
CMD ["--help"]
