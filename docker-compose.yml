# A Wheatstone bridge, with one container a node.
#
#   docker compose run --rm result    # build, start the nodes, print the certified answer
#   docker compose down --volumes     # remove the containers, their network and their keys
#
# For a graph of your own, use `ohmesh deploy`: see docs/deployment.md.
# This file is the output of `python -m ohmesh.launcher.deploy.demo`.
services:
  keys:
    image: ${OHMESH_IMAGE:-ohmesh}
    build:
      context: .
      dockerfile: launcher/backends/docker/Dockerfile
      args:
        BASE_IMAGE: ${OHMESH_BASE_IMAGE:-python:3.11-slim}
    entrypoint:
    - python3
    - -m
    - ohmesh.launcher.deploy.demo
    - /volumes
    user: root
    network_mode: none
    healthcheck:
      disable: true
    volumes:
    - node-0-top:/volumes/node-0-top
    - node-1-left:/volumes/node-1-left
    - node-2-right:/volumes/node-2-right
    - node-3-bottom:/volumes/node-3-bottom
    - operator:/volumes/operator
    pull_policy: never
  node-0-top:
    image: ${OHMESH_IMAGE:-ohmesh}
    read_only: true
    cap_drop:
    - ALL
    environment:
      RES_OPTIONS: timeout:1 attempts:1
    volumes:
    - node-0-top:/run/secrets:ro
    depends_on:
      keys:
        condition: service_completed_successfully
    pull_policy: never
  node-1-left:
    image: ${OHMESH_IMAGE:-ohmesh}
    read_only: true
    cap_drop:
    - ALL
    environment:
      RES_OPTIONS: timeout:1 attempts:1
    volumes:
    - node-1-left:/run/secrets:ro
    depends_on:
      keys:
        condition: service_completed_successfully
    pull_policy: never
  node-2-right:
    image: ${OHMESH_IMAGE:-ohmesh}
    read_only: true
    cap_drop:
    - ALL
    environment:
      RES_OPTIONS: timeout:1 attempts:1
    volumes:
    - node-2-right:/run/secrets:ro
    depends_on:
      keys:
        condition: service_completed_successfully
    pull_policy: never
  node-3-bottom:
    image: ${OHMESH_IMAGE:-ohmesh}
    read_only: true
    cap_drop:
    - ALL
    environment:
      RES_OPTIONS: timeout:1 attempts:1
    volumes:
    - node-3-bottom:/run/secrets:ro
    depends_on:
      keys:
        condition: service_completed_successfully
    pull_policy: never
  result:
    image: ${OHMESH_IMAGE:-ohmesh}
    read_only: true
    cap_drop:
    - ALL
    environment:
      RES_OPTIONS: timeout:1 attempts:1
    entrypoint:
    - ohmesh
    - result
    - /operator
    command:
    - --timeout
    - '120'
    healthcheck:
      disable: true
    volumes:
    - operator:/operator
    depends_on:
    - node-0-top
    - node-1-left
    - node-2-right
    - node-3-bottom
    pull_policy: never
networks:
  default:
    internal: true
volumes:
  node-0-top: {}
  node-1-left: {}
  node-2-right: {}
  node-3-bottom: {}
  operator: {}
