# Start it with `scripts/compose up --detach`, which makes the secrets in docker/.env first.
name: evenhand

x-stores: &stores
  EVENHAND_DATABASE_URL: postgresql://evenhand:${POSTGRES_PASSWORD:?set it in docker/.env}@postgres:5432/evenhand
  EVENHAND_REDIS_URL: redis://:${REDIS_PASSWORD:?set it in docker/.env}@redis:6379/0

x-logging: &logging
  driver: json-file
  options: {max-size: 20m, max-file: "5"}

x-evenhand: &evenhand
  build:
    context: ..
    dockerfile: docker/Dockerfile
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: *logging
  # For any other EVENHAND_ setting. `environment` overrides this file, so `scripts/compose`
  # refuses to start if it names one of those: keys and passwords belong in docker/.env.
  env_file:
    - path: settings.env
      required: false
  environment: *stores
  restart: unless-stopped
  stop_grace_period: 30s
  depends_on:
    migration: {condition: service_completed_successfully}
    redis: {condition: service_healthy}

services:
  api:
    <<: *evenhand
    command: [evenhand, serve, --host, 0.0.0.0, --port, "8000", --workers, "${API_WORKERS:-2}"]
    environment:
      <<: *stores
      EVENHAND_API_KEYS: ${EVENHAND_API_KEYS:?set it in docker/.env}
      EVENHAND_PROJECT_KEYS: ${EVENHAND_PROJECT_KEYS:-}
      EVENHAND_APPLY_KEYS: ${EVENHAND_APPLY_KEYS:-}
    ports: ["${API_ADDRESS:-127.0.0.1}:${API_PORT:-8000}:8000"]
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request as web; web.urlopen('http://127.0.0.1:8000/readyz', timeout=5)
      interval: 10s
      timeout: 10s
      start_period: 30s

  worker:
    <<: *evenhand
    command: [evenhand, worker]
    healthcheck:
      test: [CMD, evenhand, migrate, --check]
      interval: 60s
      timeout: 20s
      start_period: 30s

  migration:
    <<: *evenhand
    command: [evenhand, migrate]
    restart: "no"
    depends_on:
      postgres: {condition: service_healthy}

  postgres:
    image: postgres:16-alpine
    logging: *logging
    environment:
      POSTGRES_USER: evenhand
      POSTGRES_DB: evenhand
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in docker/.env}
    volumes: ["postgres-data:/var/lib/postgresql/data"]
    restart: unless-stopped
    healthcheck:
      # Over TCP, because the server that sets up a new volume listens only on its socket.
      test: [CMD, pg_isready, -h, 127.0.0.1, -p, "5432", -U, evenhand]
      interval: 2s
      retries: 30

  redis:
    image: redis:7-alpine
    logging: *logging
    # Nothing in Redis needs to last: the rows in Postgres are the truth.
    command: [redis-server, --port, "6379", --save, "", --requirepass, "${REDIS_PASSWORD:?set it in docker/.env}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it in docker/.env}
    restart: unless-stopped
    healthcheck:
      test: [CMD-SHELL, "redis-cli -p 6379 ping | grep -q PONG"]
      interval: 2s
      retries: 30

volumes:
  postgres-data:
