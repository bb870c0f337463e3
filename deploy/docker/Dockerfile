# Build from the top of the checkout: docker build -f deploy/docker/Dockerfile -t tcellsweep .
FROM python:3.13-slim AS build
COPY . /source
RUN python -m venv /opt/tcellsweep \
    && /opt/tcellsweep/bin/pip install --no-cache-dir "/source[s3]"

FROM python:3.13-slim
COPY --from=build /opt/tcellsweep /opt/tcellsweep
RUN useradd --uid 10001 --create-home tcellsweep \
    && install -d -o tcellsweep -g tcellsweep -m 0700 /data /certs
ENV PATH=/opt/tcellsweep/bin:$PATH \
    NUMBA_CACHE_DIR=/tmp/numba
USER 10001
WORKDIR /data
EXPOSE 8786 8787
ENTRYPOINT ["tcellsweep"]
CMD ["--help"]
