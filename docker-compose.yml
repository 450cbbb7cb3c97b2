# ordermux on the sandbox, with public throwaway keys:
#
#   docker compose up                                  one proxy on SQLite, at 127.0.0.1:8080
#   docker compose --env-file deploy/cluster.env up    the cluster profile: PostgreSQL, a second
#                                                      replica at :8081, and Prometheus at :9090
x-proxy: &proxy
  build: .
  command: [serve]
  env_file: config/sandbox.env
  environment:
    ORDERMUX_JOURNAL: ${ORDERMUX_JOURNAL:-sqlite:/var/lib/ordermux/ordermux.db}
  volumes:
    - ./deploy/compose.toml:/etc/ordermux/ordermux.toml:ro
    # Shared, so that a second replica left on SQLite is refused and cannot double an order.
    - journal:/var/lib/ordermux
  depends_on: [sandbox]
  # It exits if PostgreSQL is not up yet.
  restart: on-failure
  stop_grace_period: 30s

services:
  sandbox:
    build: .
    command: [sandbox, --ip, 0.0.0.0, --enforce-limits]
    healthcheck: {disable: true}

  ordermux:
    <<: *proxy
    ports: ["127.0.0.1:8080:8080"]

  replica:
    <<: *proxy
    profiles: [cluster]
    ports: ["127.0.0.1:8081:8080"]

  postgres:
    image: postgres:15
    profiles: [cluster]
    environment: {POSTGRES_USER: ordermux, POSTGRES_PASSWORD: sandbox-only, POSTGRES_DB: ordermux}
    volumes: ["postgres:/var/lib/postgresql/data"]

  prometheus:
    image: prom/prometheus:v2.42.0
    profiles: [cluster]
    command: [--config.file=/etc/prometheus/prometheus.yml, --storage.tsdb.path=/prometheus, "--web.listen-address=0.0.0.0:9090"]
    volumes:
      - ./deploy/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./deploy/alerts.yml:/etc/prometheus/alerts.yml:ro
    ports: ["127.0.0.1:9090:9090"]

volumes:
  journal:
  postgres:
