# Put POSTGRES_PASSWORD and PREFECT_AUTH (user:password) in docker/.env, then:
#   docker compose -f docker/compose.yaml up --build --scale worker=4
name: mortality

x-logging: &logging
  driver: json-file
  options: {max-size: 10m, max-file: "5"}

# No image name: each service gets its own tag, since several builds of one tag race. The layers are shared.
x-image: &image
  build:
    context: ..
    dockerfile: docker/Dockerfile
  init: true
  restart: unless-stopped
  logging: *logging

x-timing: &timing
  interval: 10s
  timeout: 10s
  retries: 6
  start_period: 120s

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    logging: *logging
    mem_limit: 1g
    command: [postgres, -p, "5432"]
    environment:
      POSTGRES_USER: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in docker/.env, in letters and digits}
      POSTGRES_DB: prefect
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      <<: *timing
      test: [CMD, pg_isready, --host, 127.0.0.1, --port, "5432", --username, prefect]

  prefect:
    <<: *image
    mem_limit: 2g
    command: [prefect, server, start, --host, 0.0.0.0, --port, "4200"]
    environment:
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://prefect:${POSTGRES_PASSWORD}@postgres:5432/prefect
      PREFECT_SERVER_API_AUTH_STRING: ${PREFECT_AUTH:?set it in docker/.env, as user:password}
      PREFECT_SERVER_UI_API_URL: /api
      PREFECT_SERVER_UI_STATIC_DIRECTORY: /home/mortality/ui
      PREFECT_SERVER_ANALYTICS_ENABLED: "false"
    ports:
      - 127.0.0.1:4200:4200
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck:
      <<: *timing
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:4200/api/ready')"]

  scheduler:
    <<: *image
    mem_limit: 2g
    # Whoever reaches port 8786 can run code on the workers, so only the dashboard is published.
    command: [dask, scheduler, --host, 0.0.0.0, --port, "8786", --dashboard-address, "0.0.0.0:8787"]
    ports:
      - 127.0.0.1:8787:8787
    healthcheck:
      <<: *timing
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8787/health')"]

  # No volumes: work carries its data, and the Prefect API's address and password, with it.
  worker:
    <<: *image
    mem_limit: ${MORTALITY_WORKER_MEMORY:-4g}
    command:
      - dask
      - worker
      - tcp://scheduler:8786
      - --nworkers=1
      - --nthreads=1
      - --memory-limit=0
      - --dashboard-address=127.0.0.1:8790
      - --preload=mortality_flows.preload
    deploy:
      replicas: 2
    depends_on:
      scheduler: {condition: service_healthy}
    healthcheck:
      <<: *timing
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8790/health')"]

  runner:
    <<: *image
    mem_limit: ${MORTALITY_RUNNER_MEMORY:-6g}
    command:
      - mortality
      - serve
      - --config=/config/mortality.toml
      - --out=/results
      - --scheduler=tcp://scheduler:8786
      - --host=0.0.0.0
      - --results-port=8000
      - --cron=${MORTALITY_CRON:-0 3 * * *}
    environment:
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_API_AUTH_STRING: ${PREFECT_AUTH}
      PREFECT_RUNNER_SERVER_ENABLE: "true"
      PREFECT_RUNNER_SERVER_HOST: 127.0.0.1
      PREFECT_RUNNER_SERVER_PORT: "8080"
      PREFECT_RUNNER_SERVER_MISSED_POLLS_TOLERANCE: "30"
      # The addresses in alerts and artifacts are for a browser, which is outside the containers' network.
      PREFECT_UI_URL: ${PREFECT_UI_URL:-http://127.0.0.1:4200}
      MORTALITY_RESULTS_URL: ${MORTALITY_RESULTS_URL:-http://127.0.0.1:8000}
      MORTALITY_NOTIFY: ${MORTALITY_NOTIFY:-}
      HMD_USERNAME: ${HMD_USERNAME:-}
      HMD_PASSWORD: ${HMD_PASSWORD:-}
    volumes:
      - ./config:/config:ro
      - ${MORTALITY_DATA:-./data}:/data:ro
      - results:/results
    ports:
      - 127.0.0.1:8000:8000
    stop_grace_period: 60s
    depends_on:
      prefect: {condition: service_healthy}
      worker: {condition: service_healthy}
    healthcheck:
      <<: *timing
      interval: 60s
      timeout: 60s
      retries: 3
      # A new service has no refresh yet, so its age is checked in place of that. A restart does not renew it.
      test:
        - CMD
        - sh
        - -ec
        - |
          python -c "import urllib.request as r; r.urlopen('http://127.0.0.1:8080/health')"
          cd /results/service
          test -e first-health-check || touch first-health-check
          find first-health-check -mtime -${MORTALITY_MAX_AGE_DAYS:-8} | grep -q . ||
            mortality status /results --max-age ${MORTALITY_MAX_AGE_DAYS:-8}d

volumes:
  database:
  results:
