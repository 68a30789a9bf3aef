# Written by `ohmesh deploy`. In this folder: docker compose up -d
services:
  node-0-a:
    image: ohmesh
    read_only: true
    cap_drop:
    - ALL
    environment:
      RES_OPTIONS: timeout:1 attempts:1
    secrets:
    - source: node-0-a
      target: node.json
    labels:
    - ohmesh.deployment=ohmesh-577c1616
    - ohmesh.node=a
    container_name: ohmesh-577c1616-node-0-a
    ports:
    - 127.0.0.1::7400
    dns:
    - 127.0.0.1
    healthcheck:
      interval: 15s
      start_period: 1s
    pull_policy: never
    build: ./.no-image
    security_opt:
    - no-new-privileges:true
  node-1-b:
    image: ohmesh
    read_only: true
    cap_drop:
    - ALL
    environment:
      RES_OPTIONS: timeout:1 attempts:1
    secrets:
    - source: node-1-b
      target: node.json
    labels:
    - ohmesh.deployment=ohmesh-577c1616
    - ohmesh.node=b
    container_name: ohmesh-577c1616-node-1-b
    ports:
    - 127.0.0.1::7400
    dns:
    - 127.0.0.1
    healthcheck:
      interval: 15s
      start_period: 1s
    pull_policy: never
    build: ./.no-image
    security_opt:
    - no-new-privileges:true
  node-2-c:
    image: ohmesh
    read_only: true
    cap_drop:
    - ALL
    environment:
      RES_OPTIONS: timeout:1 attempts:1
    secrets:
    - source: node-2-c
      target: node.json
    labels:
    - ohmesh.deployment=ohmesh-577c1616
    - ohmesh.node=c
    container_name: ohmesh-577c1616-node-2-c
    ports:
    - 127.0.0.1::7400
    dns:
    - 127.0.0.1
    healthcheck:
      interval: 15s
      start_period: 1s
    pull_policy: never
    build: ./.no-image
    security_opt:
    - no-new-privileges:true
  node-3-st-moritz:
    image: ohmesh
    read_only: true
    cap_drop:
    - ALL
    environment:
      RES_OPTIONS: timeout:1 attempts:1
    secrets:
    - source: node-3-st-moritz
      target: node.json
    labels:
    - ohmesh.deployment=ohmesh-577c1616
    - ohmesh.node=St. Moritz
    container_name: ohmesh-577c1616-node-3-st-moritz
    ports:
    - 127.0.0.1::7400
    dns:
    - 127.0.0.1
    healthcheck:
      interval: 15s
      start_period: 1s
    pull_policy: never
    build: ./.no-image
    security_opt:
    - no-new-privileges:true
networks:
  default:
    name: ohmesh-577c1616
    labels:
    - ohmesh.deployment=ohmesh-577c1616
secrets:
  node-0-a:
    file: ./nodes/node-0-a.json
  node-1-b:
    file: ./nodes/node-1-b.json
  node-2-c:
    file: ./nodes/node-2-c.json
  node-3-st-moritz:
    file: ./nodes/node-3-st-moritz.json
