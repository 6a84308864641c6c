# The secrets come from the environment or from a file named .env. docs/operations.md shows how to make them.
name: fairrmab

x-image: &image
  build: .
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  postgres:
    image: postgres:15-bookworm
    restart: unless-stopped
    environment:
      POSTGRES_USER: fairrmab
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD to a secret of your own}
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      # Over TCP, since the server that sets up a new database listens on a socket only.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=fairrmab]
      interval: 2s
      retries: 30

  fairrmab:
    <<: *image
    restart: unless-stopped
    stop_grace_period: 40s
    depends_on:
      postgres: {condition: service_healthy}
    environment:
      FAIRRMAB_DATABASE_URL: postgresql://fairrmab@postgres/fairrmab
      # Apart from the URL, so that no character of it needs escaping.
      PGPASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD to a secret of your own}
      FAIRRMAB_API_KEY: ${FAIRRMAB_API_KEY:?Set FAIRRMAB_API_KEY to a secret of your own}
      FAIRRMAB_READ_KEY: ${FAIRRMAB_READ_KEY:-}
    # For replicas, publish a range such as 127.0.0.1:8000-8002.
    ports: ["${PUBLISH:-127.0.0.1:8000}:8000"]
    volumes: ["service:/data"]

  simulator:
    <<: *image
    profiles: [simulator]
    depends_on:
      fairrmab: {condition: service_healthy}
    environment:
      FAIRRMAB_API_KEY: ${FAIRRMAB_API_KEY:?Set FAIRRMAB_API_KEY to a secret of your own}
    entrypoint: [fairrmab-sim]
    command: [run, cohort, --url, "http://fairrmab:8000"]
    healthcheck: {disable: true}
    volumes: ["simulator:/data"]

volumes:
  database:
  service:
  simulator:
