# Kafka, the simulated fleet, two workers, the console, and pages to an Alertmanager.
# See docs/try.md.

services:
  kafka:
    image: apache/kafka:4.3.1
    restart: unless-stopped
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_LISTENERS: INSIDE://:9092,CONTROLLER://:9093,HOST://:29092
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:9092,HOST://127.0.0.1:29092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT,HOST:PLAINTEXT
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    ports:
      - 127.0.0.1:29092:29092
    volumes:
      - kafka:/var/lib/kafka/data
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:9092", --list]
      interval: 10s
      timeout: 30s
      retries: 12

  fleet:
    build: .
    command: [fleet, "kafka:9092"]
    restart: unless-stopped
    depends_on:
      kafka: {condition: service_healthy}

  worker:
    build: .
    command: [run, /etc/cpmstream/compose.toml]
    restart: unless-stopped  # also covers a start before the fleet has made its topics
    stop_grace_period: 30s
    depends_on:
      kafka: {condition: service_healthy}
      fleet: {condition: service_started}
    deploy:
      replicas: 2
    ports:
      - "127.0.0.1::6066"
    volumes:
      - /var/lib/cpmstream  # unnamed, so each replica has a volume of its own
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:6066/healthz')"]
      interval: 10s
      start_period: 2m

  console:
    build: .
    command: [console, /etc/cpmstream/compose.toml, --bind, "0.0.0.0:6068"]
    restart: unless-stopped
    depends_on:
      kafka: {condition: service_healthy}
    ports:
      - 127.0.0.1:6068:6068
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:6068/healthz')"]
      interval: 10s
      start_period: 1m

  notify:
    build: .
    command: [notify, /etc/cpmstream/compose.toml, --bind, "127.0.0.1:6067"]
    restart: unless-stopped
    depends_on:
      kafka: {condition: service_healthy}
      alertmanager: {condition: service_started}
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:6067/healthz')"]
      interval: 10s
      start_period: 1m

  alertmanager:
    image: prom/alertmanager:v0.28.1
    restart: unless-stopped
    configs:
      - {source: alertmanager, target: /etc/alertmanager/alertmanager.yml}
    ports:
      - 127.0.0.1:9093:9093

configs:
  alertmanager:  # It only shows alerts. Add a receiver of your own to be paged.
    content: |
      route: {receiver: nobody}
      receivers: [{name: nobody}]

volumes:
  kafka:
