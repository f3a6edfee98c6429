# Two clocks share PostgreSQL and feed one BullMQ queue, and a worker does the work.
#
#   docker compose -f examples/compose.yaml up --build
#   docker compose -f examples/compose.yaml kill clock-a   # clock-b leads within the lease, if it did not already

name: clockwork-example

# The checkout with its dev dependencies, which include BullMQ. Your own image is your project, installed.
x-app: &app
  build:
    context: ..
    dockerfile_inline: |
      FROM node:22-slim
      WORKDIR /app
      COPY . .
      RUN npm ci
      USER node
  volumes:
    - ./queues:/app/examples/queues:ro
  init: true
  restart: unless-stopped

x-clock: &clock
  <<: *app
  command: [node, bin/clockwork.js, examples/queues/bullmq/clock.ts]
  environment:
    CLOCKWORK_STORE: postgres://clockwork:example@postgres/clockwork
    REDIS_URL: redis://redis:6379
  # Longer than the 25 s for which a stopping clock waits for its runs.
  stop_grace_period: 30s
  depends_on:
    postgres: { condition: service_healthy }
    redis: { condition: service_healthy }

services:
  clock-a: *clock
  clock-b: *clock

  worker:
    <<: *app
    command: [node, --import, tsx, examples/queues/bullmq/worker.ts]
    environment:
      REDIS_URL: redis://redis:6379
    depends_on:
      redis: { condition: service_healthy }

  postgres:
    image: postgres:17
    environment:
      POSTGRES_USER: clockwork
      POSTGRES_PASSWORD: example
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, because the server that sets up a new database listens only on its socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, clockwork]
      interval: 2s
      retries: 30

  redis:
    image: redis:7
    # Without the append-only file, a crash of Redis loses jobs that it has confirmed.
    command: [redis-server, --appendonly, "yes", --appendfsync, always]
    volumes:
      - redis:/data
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 2s
      retries: 30

volumes:
  postgres:
  redis:
