# The example `city`, with one container for each subsystem:
#   docker compose -f docker/compose.city.yaml up --build
# The results are in the volume `results`. DURATION="28 d" shortens the run. The same command resumes a stopped one.
name: uws-cosim-city

x-container: &container
  image: uws-cosim
  init: true
  volumes: ["keys:/work/keys:ro", "cache:/cache"]
  depends_on:
    keys: { condition: service_completed_successfully }

services:
  keys:
    image: uws-cosim
    build: { context: .., dockerfile: docker/Dockerfile }
    volumes: ["keys:/work/keys"]
    command: [cosim, keys, keys, catchment, sewer, plant, river]

  master:
    <<: *container
    volumes: ["keys:/work/keys:ro", "cache:/cache", "results:/work/results"]
    command: [cosim, run, city, --duration, "${DURATION:-364 d}", --out, results/city, --resume, --set, run.restarts=3,
              --listen, "0.0.0.0:5555", --keys, keys, --remote, catchment, sewer, plant, river]

  catchment:
    <<: *container
    restart: on-failure:3
    command: [cosim, worker, --connect, "master:5555", --keys, keys, --name, catchment]

  sewer:
    <<: *container
    restart: on-failure:3
    command: [cosim, worker, --connect, "master:5555", --keys, keys, --name, sewer]

  plant:
    <<: *container
    restart: on-failure:3
    command: [cosim, worker, --connect, "master:5555", --keys, keys, --name, plant]

  river:
    <<: *container
    restart: on-failure:3
    command: [cosim, worker, --connect, "master:5555", --keys, keys, --name, river]

volumes:
  keys:
  cache:
  results:
