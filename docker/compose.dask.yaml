# A Dask cluster and a sweep on it:
#   docker compose -f docker/compose.dask.yaml up --build --scale worker=4 --exit-code-from sweep
# Dask runs whatever a client sends it, so its network is internal and no port is published.
name: uws-cosim-dask

x-container: &container
  image: uws-cosim
  init: true
  volumes: ["cache:/cache"]

services:
  scheduler:
    <<: *container
    build: { context: .., dockerfile: docker/Dockerfile }
    command: [dask, scheduler, --host, 0.0.0.0, --port, "8786", --no-dashboard]

  worker:
    <<: *container
    depends_on: [scheduler]
    command: [dask, worker, "tcp://scheduler:8786", --nworkers, "1", --nthreads, "1", --no-dashboard]

  sweep:
    <<: *container
    depends_on: [worker]
    volumes: ["cache:/cache", "results:/work/results"]
    command: [cosim, sweep, town, --vary, "tank.volume=2000..10000 m3:3", --seeds, "${SEEDS:-20}",
              --scheduler, "tcp://scheduler:8786", --out, results/sweep]

networks:
  default: { internal: true }

volumes:
  cache:
  results:
