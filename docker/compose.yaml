# From the folder that holds your case:
#   docker compose -f PATH/TO/docker/compose.yaml run --rm fem-bioheat run case.toml -n 4
services:
  fem-bioheat:
    image: fem-bioheat
    pull_policy: build
    build:
      context: ..
      dockerfile: docker/Dockerfile
    shm_size: 2gb  # MPI passes messages through shared memory, and Docker's default is 64 MB
    volumes:
      - ${CASES:-${PWD}}:/work
      - cache:/cache

volumes:
  cache:
