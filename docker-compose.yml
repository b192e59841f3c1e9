# `make up` writes the secrets to .env and starts this. See docs/deployment.md.
name: pvwatch

x-pvwatch: &pvwatch
  build:
    context: .
    dockerfile: deploy/Dockerfile
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-server: &server
  restart: unless-stopped
  logging:
    driver: local  # Rotates, as the default does not.

x-influx: &influx
  PVWATCH_INFLUX_URL: http://influxdb:8086
  PVWATCH_INFLUX_DATABASE: pvwatch
  PVWATCH_INFLUX_TOKEN: ${PVWATCH_INFLUX_TOKEN:?run make up}

x-worker-environment: &worker-environment
  <<: *influx
  PVWATCH_BROKER: kafka:19092
  PVWATCH_INFLUX_ORG: pvwatch
  PVWATCH_HTTP_PORT: "9464"

x-worker: &worker
  <<: [*pvwatch, *server]
  command: [pvwatch, worker]
  stop_grace_period: 30s
  healthcheck:
    test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9464/health')"]
    interval: 15s
    timeout: 10s
    start_period: 2m

services:
  kafka:
    <<: *server
    image: apache/kafka:4.0.2
    ports: ["127.0.0.1:9092:9092"]
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      # A client is sent on to the advertised address, so the host and the containers each need one.
      KAFKA_LISTENERS: HOST://:9092,INTERNAL://:19092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,INTERNAL://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      # A logger that came first would create pv.telemetry with a single partition.
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:19092"]
      interval: 20s
      timeout: 20s
      start_period: 2m

  influxdb:
    <<: *server
    image: influxdb:2.9.1
    ports: ["127.0.0.1:8086:8086"]
    environment:
      # InfluxQL finds the bucket by its name, through a virtual DBRP mapping.
      DOCKER_INFLUXDB_INIT_MODE: setup
      DOCKER_INFLUXDB_INIT_ORG: pvwatch
      DOCKER_INFLUXDB_INIT_BUCKET: pvwatch
      DOCKER_INFLUXDB_INIT_USERNAME: admin
      DOCKER_INFLUXDB_INIT_PASSWORD: ${INFLUX_ADMIN_PASSWORD:?run make up}
      DOCKER_INFLUXDB_INIT_ADMIN_TOKEN: ${PVWATCH_INFLUX_TOKEN:?run make up}
      INFLUXD_REPORTING_DISABLED: "true"
    volumes: ["influxdb:/var/lib/influxdb2", "influxdb-config:/etc/influxdb2"]
    healthcheck:
      # The first start sets up on another port, so this one answers only once the bucket exists.
      test: [CMD, influx, ping, --host, "http://127.0.0.1:8086"]
      interval: 10s
      timeout: 5s
      start_period: 1m

  grafana:
    <<: *server
    image: grafana/grafana:12.4.14
    ports: ["127.0.0.1:3000:3000"]
    environment:
      <<: *influx
      # Grafana does not start without a contact point that looks valid. This one goes nowhere.
      PVWATCH_ALERT_TYPE: ${PVWATCH_ALERT_TYPE:-email}
      PVWATCH_ALERT_EMAIL: ${PVWATCH_ALERT_EMAIL:-nobody@example.invalid}
      PVWATCH_ALERT_URL: ${PVWATCH_ALERT_URL:-}
      GF_SMTP_ENABLED: ${GF_SMTP_ENABLED:-false}
      GF_SMTP_HOST: ${GF_SMTP_HOST:-}
      GF_SMTP_USER: ${GF_SMTP_USER:-}
      GF_SMTP_PASSWORD: ${GF_SMTP_PASSWORD:-}
      GF_SMTP_FROM_ADDRESS: ${GF_SMTP_FROM_ADDRESS:-}
      GF_SERVER_ROOT_URL: ${GF_SERVER_ROOT_URL:-http://127.0.0.1:3000/}
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_ADMIN_PASSWORD:?run make up}
      GF_SECURITY_SECRET_KEY: ${GRAFANA_SECRET_KEY:?run make up}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/provisioning/dashboards/pvwatch/fleet.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    volumes:
      - grafana:/var/lib/grafana
      - ./deploy/grafana/datasources:/etc/grafana/provisioning/datasources:ro
      - ./deploy/grafana/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./deploy/grafana/alerting:/etc/grafana/provisioning/alerting:ro
    depends_on:
      influxdb: { condition: service_healthy }
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]
      interval: 10s
      timeout: 5s
      start_period: 2m

  worker:
    <<: *worker
    environment:
      <<: *worker-environment
      PVWATCH_FLEET: /fleet/fleet.toml
    # The folder, because a mounted file would not follow an editor that saves by renaming.
    volumes: ["${PVWATCH_FLEET_DIR:-./deploy/fleet}:/fleet:ro"]
    depends_on:
      kafka: { condition: service_healthy }
      influxdb: { condition: service_healthy }

  # An MQTT broker for loggers, and the listener that takes their messages on to Kafka.
  mosquitto:
    <<: *server
    image: eclipse-mosquitto:2.0.22
    profiles: [mqtt]
    ports: ["127.0.0.1:1883:1883"]
    volumes: ["mosquitto:/mosquitto/data", "./deploy/mosquitto:/mosquitto/config:ro"]
    healthcheck:
      test: [CMD, nc, -z, 127.0.0.1, "1883"]
      interval: 15s
      timeout: 5s

  listen:
    <<: [*pvwatch, *server]
    profiles: [mqtt]
    command: [pvwatch, listen]
    stop_grace_period: 30s
    environment:
      PVWATCH_BROKER: kafka:19092
      PVWATCH_FLEET: /fleet/fleet.toml
      PVWATCH_MAPPING: ${PVWATCH_MAPPING:-}
      PVWATCH_MQTT: mqtt://mosquitto:1883
      PVWATCH_HTTP: 127.0.0.1:8186
      PVWATCH_STATE: /data
    volumes: ["listen:/data", "${PVWATCH_FLEET_DIR:-./deploy/fleet}:/fleet:ro"]
    depends_on:
      kafka: { condition: service_healthy }
      mosquitto: { condition: service_healthy }
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8186/health')"]
      interval: 15s
      timeout: 10s
      start_period: 1m

  # Weather for plants with no sensors. It sends their coordinates to a third party: docs/weather.md.
  weather:
    <<: [*pvwatch, *server]
    profiles: [weather]
    command: [pvwatch, weather, --follow]
    environment:
      PVWATCH_BROKER: kafka:19092
      PVWATCH_FLEET: /fleet/fleet.toml
      PVWATCH_STATE: /data
      PVWATCH_WEATHER_URL: ${PVWATCH_WEATHER_URL:-}
      PVWATCH_WEATHER_KEY: ${PVWATCH_WEATHER_KEY:-}
    volumes: ["weather:/data", "${PVWATCH_FLEET_DIR:-./deploy/fleet}:/fleet:ro"]
    depends_on:
      kafka: { condition: service_healthy }
    healthcheck:
      # Each round that reaches Kafka rewrites this file.
      test: [CMD-SHELL, "find /data/weather.json -mmin -1500 | grep -q ."]
      interval: 1m
      timeout: 5s
      start_period: 1h

  # Sixty days of a simulated fleet, up to its first start, on topics and a worker of its own.
  demo-feed:
    <<: *pvwatch
    profiles: [demo]
    command:
      - sh
      - -ec
      - |
        test -e /data/sent && exit
        pvwatch simulate --plants 12 --days 60 --seed 1 --until-now --faulty-share 0.4 --out /data/demo
        pvwatch publish /data/demo/telemetry.csv --events /data/demo/events.csv
        touch /data/sent
    environment:
      PVWATCH_BROKER: kafka:19092
      PVWATCH_TOPIC_PREFIX: demo
      PVWATCH_FLEET: /data/demo/fleet.toml
    volumes: ["demo:/data"]
    depends_on:
      kafka: { condition: service_healthy }

  demo-worker:
    <<: *worker
    profiles: [demo]
    environment:
      <<: *worker-environment
      PVWATCH_TOPIC_PREFIX: demo
      PVWATCH_FLEET: /data/demo/fleet.toml
    volumes: ["demo:/data:ro"]
    depends_on:
      demo-feed: { condition: service_completed_successfully }
      influxdb: { condition: service_healthy }

volumes:
  kafka:
  influxdb:
  influxdb-config:
  grafana:
  mosquitto:
  listen:
  weather:
  demo:
