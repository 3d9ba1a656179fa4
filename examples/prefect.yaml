# Copy this into your project, set the pool and the two paths, and run `prefect deploy --all`.
# The pool's workers need the package installed; no code is pulled.
name: mortality
pull: []

deployments:
  - name: weekly
    entrypoint: mortality_flows.forecast
    work_pool:
      name: mortality
    schedules:
      - cron: "0 3 * * 1"
    concurrency_limit: 1
    parameters:
      config: /srv/mortality/mortality.toml
      settings:
        out: /srv/mortality/results
        # Without a scheduler, each flow run starts a worker a core where it runs.
        # scheduler: tcp://10.0.0.1:8786
