# Runs a study from a Prefect work pool, for sites that have a Prefect server already.
# Set `study` to its absolute path. Then, from this folder:
#
#   prefect work-pool create tefs --type process
#   prefect deploy --all
#   prefect worker start --pool tefs
name: tefs
pull: []
deployments:
  - name: daily
    entrypoint: flows.study.study_flow
    parameters:
      study: /srv/tefs/study.yaml
      # scheduler: tls://dask.example.org:8786
    schedules:
      # Keep this the same as the study's `schedule`, by which `tefs status` tells a late run.
      - cron: "0 6 * * *"
        timezone: Europe/Rome
    # A run that is stuck gives up this slot at the study's `timeout`, by default after a day.
    concurrency_limit:
      limit: 1
      collision_strategy: CANCEL_NEW
    work_pool:
      name: tefs
      job_variables:
        env:
          DO_NOT_TRACK: "1"
          PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: "false"
          PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS: "false"
