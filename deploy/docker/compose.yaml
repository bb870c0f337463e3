name: tcellsweep

x-common: &common
  image: tcellsweep
  init: true
  restart: unless-stopped
  environment:
    TCELLSWEEP_TLS: /certs
    TCELLSWEEP_ADDRESS: tls://service:8786
  healthcheck:
    test: [CMD, tcellsweep, status]
    interval: 30s
    timeout: 20s
    start_period: 30s

services:
  certs:
    image: tcellsweep
    build:
      context: ../..
      dockerfile: deploy/docker/Dockerfile
    entrypoint: [sh, -c]
    command: ["test -f /certs/ca.pem || tcellsweep certs /certs"]
    volumes:
      - certs:/certs

  service:
    <<: *common
    # The dashboard is open inside the Compose network, and published on the host's loopback only.
    command: [serve, --root, /data, --host, 0.0.0.0, --port, "8786", --dashboard-host, 0.0.0.0,
              --dashboard-port, "8787", --workers, "0"]
    ports:
      - "8786:8786"
      - "127.0.0.1:8787:8787"
    volumes:
      - cubes:/data
      - certs:/certs:ro
    stop_grace_period: 60s
    depends_on:
      certs:
        condition: service_completed_successfully

  worker:
    <<: *common
    command: [worker, --workers, "1"]
    volumes:
      - certs:/certs:ro
    deploy:
      replicas: 2
    depends_on:
      service:
        condition: service_healthy

volumes:
  cubes:
  certs:
